// From what is typed to what is sent. Numbers and rates that cannot be read are sent as typed, so
// that the controller explains the error. Times and durations are read here, in the user's zone.

import { ApiError } from "./api.js";
import { readDuration, readTime, Unclear } from "./typed.js";

const DECIMAL = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?$/i;

export const textIn = (input) => input?.trim() || null;

export const numberIn = (input) => (DECIMAL.test(textIn(input)) ? Number(input) : textIn(input));

export const rateIn = (input) =>
  DECIMAL.test(textIn(input)) ? `${textIn(input)}Gbps` : textIn(input);

/** A reader that gives null for no text, and `{unclear}` with the reason for text that it refuses. */
export const leniently = (read) => (input, now) => {
  try {
    return textIn(input) && read(input, now);
  } catch (error) {
    if (!(error instanceof Unclear)) throw error;
    return { unclear: error.message };
  }
};

export const timeIn = leniently(readTime);

export const durationIn = leniently(readDuration);

/** "Now" is left to the controller, since it will be later by the time that the form is sent. */
export const startIn = (input, now) => (/^now$/i.test(textIn(input)) ? null : timeIn(input, now));

/** The body, unless a field is unclear. That is refused as the controller would refuse it. */
export function checked(body) {
  for (const [field, value] of Object.entries(body)) {
    if (value?.unclear) throw new ApiError(422, { field, detail: `${field}: ${value.unclear}` });
  }
  return body;
}
