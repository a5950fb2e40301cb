// Between seconds since 1970 and what the local clock shows.

export const HOUR_S = 3600;
export const DAY_S = 86_400;

export const offsetS = (seconds) => new Date(seconds * 1000).getTimezoneOffset() * 60;

/**
 * The moments at which the local clock shows a time, which is given as if that clock kept UTC.
 * There are none or two when the clocks change.
 */
export function momentsOf(shown) {
  const offsets = new Set([shown - DAY_S, shown + DAY_S].map(offsetS));
  const moments = [...offsets].map((offset) => shown + offset);
  return moments.filter((moment) => moment - offsetS(moment) === shown);
}

/** A moment's minute as a form takes it. It names its zone if that hour comes twice. */
export function asInput(seconds) {
  if (!seconds) return "";
  const shown = Math.floor(seconds) - offsetS(seconds);
  const iso = (time) => new Date(time * 1000).toISOString();
  const west = offsetS(seconds);
  const zone = `${west > 0 ? "-" : "+"}${iso(Math.abs(west)).slice(11, 16)}`;
  return iso(shown).slice(0, 16).replace("T", " ") + (momentsOf(shown).length > 1 ? zone : "");
}
