// Between seconds since 1970 and the local times that a `datetime-local` input holds.

export const HOUR_S = 3600;
const DAY_S = 86_400;

export const offsetS = (seconds) => new Date(seconds * 1000).getTimezoneOffset() * 60;

export const asInput = (seconds) =>
  seconds ? new Date((seconds - offsetS(seconds)) * 1000).toISOString().slice(0, 16) : "";

/** The moments at which the local clock shows this time: none or two when the clocks change. */
export function momentsOf(input) {
  const read = Date.parse(`${input}Z`) / 1000;
  const offsets = new Set([read - DAY_S, read + DAY_S].map(offsetS));
  const moments = [...offsets].map((offset) => read + offset);
  return moments.filter((moment) => moment - offsetS(moment) === read);
}

/** An explanation if the input means no moment, or two. */
export function doubtAbout(input) {
  const doubts = [
    "the clocks skip that hour; choose another",
    null,
    "that hour comes twice, as the clocks go back; choose another",
  ];
  return doubts[momentsOf(input).length];
}
