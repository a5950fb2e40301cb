// From what is typed to what is sent. Text that cannot be read is sent as typed, so that the
// controller explains the error.

import { ApiError } from "./api.js";
import { doubtAbout, momentsOf } from "./times.js";

const DECIMAL = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?$/i;

export const textIn = (input) => input?.trim() || null;

export const numberIn = (input) => (DECIMAL.test(textIn(input)) ? Number(input) : textIn(input));

export const rateIn = (input) =>
  DECIMAL.test(textIn(input)) ? `${textIn(input)}Gbps` : textIn(input);

export const timeIn = (input) => textIn(input) && (momentsOf(textIn(input))[0] ?? textIn(input));

/** Refuse a local time that means no moment, or two, as the controller would refuse a field. */
export function checkTime(field, input) {
  const doubt = input && doubtAbout(input);
  if (doubt) throw new ApiError(422, { field, detail: `${field}: ${doubt}` });
}
