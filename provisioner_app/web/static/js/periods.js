// The calendar's columns, which are local hours or days, and how to ask the controller for them.

import { withQuery } from "./api.js";
import { getSlowly } from "./slow.js";
import { HOUR_S, offsetS } from "./times.js";

/** How far the calendar looks ahead, by the value of `ahead` in the address. */
const REACHES = {
  day: { text: "24 hours", hours: 24 },
  week: { text: "7 days", days: 7 },
  month: { text: "30 days", days: 30 },
};

export const reachOf = (ahead) => REACHES[ahead ?? "week"];

/** The start of each period, and the end of the last. */
export function edgesOf({ hours, days }, now) {
  const today = new Date(now * 1000);
  const thisHour = Math.floor(now) - ((Math.floor(now) - offsetS(now)) % HOUR_S);
  const edge = (_, n) =>
    hours
      ? thisHour + n * HOUR_S
      : new Date(today.getFullYear(), today.getMonth(), today.getDate() + n) / 1000;
  return Array.from({ length: (hours ?? days) + 1 }, edge);
}

/**
 * The calls with a space between them. One call's periods have one length, so a day on which the
 * clocks change needs its own call.
 */
export function overviewPaths(ahead, now) {
  const edges = edgesOf(reachOf(ahead), now);
  const runs = [];
  edges.slice(0, -1).forEach((from, index) => {
    const period_s = edges[index + 1] - from;
    if (runs.at(-1)?.period_s === period_s) runs.at(-1).periods++;
    else runs.push({ from, period_s, periods: 1 });
  });
  return runs.map((run) => withQuery("v1/calendar/overview", run)).join(" ");
}

export const readOverview = async (paths) =>
  (await Promise.all(paths.split(" ").map(getSlowly))).reduce(joined);

/** Two overviews that follow each other, as one. The later lists the earlier's risks too. */
function joined(earlier, later) {
  const rows = new Map(earlier.links.map((row) => [row.id, row]));
  const lists = ["guaranteed_bps", "booked_bps", "in_maintenance", "at_risk"];
  const whole = (row) => ({
    ...row,
    ...Object.fromEntries(lists.map((name) => [name, rows.get(row.id)[name].concat(row[name])])),
  });
  return {
    ...later,
    times: [...earlier.times, ...later.times.slice(1)],
    links: later.links.filter(({ id }) => rows.has(id)).map(whole), // A reload may come between.
  };
}
