// How loaded a link is. The map, its legend, the tables and the summary all ask here.

/** Load levels, highest first. Line width repeats the colour, for colour-blind users. */
export const LEVELS = [
  { name: "full", from: 0.95, width: 6, legend: "95% and over" },
  { name: "high", from: 0.8, width: 4.5, legend: "80–95%" },
  { name: "busy", from: 0.5, width: 3, legend: "50–80%" },
  { name: "light", from: 0, width: 1.75, legend: "under 50%" },
];

export const levelOf = (share) => LEVELS.find((level) => share >= level.from);

export const loadOf = (link, field = "allocated_bps") =>
  (link[field] ?? 0) / (link.capacity_bps ?? Infinity);

/** A port has no `up` field: its `fault` says whether it is down. */
export const isUp = (link) => link.up ?? true;

/** "down", "maintenance", "drained", or null for a link in use. */
export function outageOf(link) {
  if (!isUp(link)) return "down";
  if (link.in_maintenance) return "maintenance";
  return link.drained ? "drained" : null;
}

export const isFull = (link) => levelOf(loadOf(link)).name === "full";

/** Sorts links: drained but in use first, then down, in maintenance, fullest and most throttled. */
export function worstFirst(links) {
  const whole = (link) => Math.floor(loadOf(link) * 100);
  const closed = (link) => Boolean(link.in_maintenance);
  const stuck = (link) => Boolean(link.drained && link.in_use);
  return links.toSorted(
    (a, b) =>
      stuck(b) - stuck(a) ||
      isUp(a) - isUp(b) ||
      closed(b) - closed(a) ||
      whole(b) - whole(a) ||
      b.throttled - a.throttled,
  );
}
