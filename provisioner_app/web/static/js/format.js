// Numbers and times for people to read.

const UNITS = [
  [1e12, "Tbit/s"],
  [1e9, "Gbit/s"],
  [1e6, "Mbit/s"],
  [1e3, "kbit/s"],
  [1, "bit/s"],
];
const VOLUMES = ["PB", "TB", "GB", "MB", "kB", "B"].map((unit, n) => [8 * 1000 ** (5 - n), unit]);
const SPANS = [
  [86400, "d"],
  [3600, "h"],
  [60, "min"],
  [1, "s"],
];

const threeDigits = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 4 });
const hundredths = new Intl.NumberFormat("en", {
  minimumFractionDigits: 2,
  maximumFractionDigits: 2,
});
const upToHundredths = new Intl.NumberFormat("en", { maximumFractionDigits: 2 });
const small = new Intl.NumberFormat("en", {
  minimumSignificantDigits: 2,
  maximumSignificantDigits: 3,
});
const timeOfDay = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });
const dayAndTime = new Intl.DateTimeFormat(undefined, {
  dateStyle: "medium",
  timeStyle: "medium",
  hourCycle: "h23",
});
const dayAndMinute = new Intl.DateTimeFormat(undefined, {
  dateStyle: "medium",
  timeStyle: "short",
  hourCycle: "h23",
});
const dayName = new Intl.DateTimeFormat(undefined, { weekday: "short" });
const dayAndMonth = new Intl.DateTimeFormat(undefined, { day: "numeric", month: "short" });
const clock = new Intl.DateTimeFormat(undefined, { timeStyle: "short", hourCycle: "h23" });

const unitOf = (amount, units = UNITS) => units.find(([size]) => amount >= size) ?? units.at(-1);

function rounded(amount, units) {
  const [size, unit] = unitOf(amount, units);
  return `${threeDigits.format(amount / size)}\u00a0${unit}`;
}

/** An amount as text that the API parses back to exactly the same number. */
function exact(amount, units) {
  const [size, unit] = unitOf(amount, units);
  return `${amount / size} ${unit}`;
}

export const rate = (bps) => rounded(bps, UNITS);
export const exactRate = (bps) => exact(bps, UNITS);
export const volume = (bits) => rounded(bits, VOLUMES);
export const exactVolume = (bits) => exact(bits, VOLUMES);
export const reading = (bps) => (bps === null ? "no reading" : bps ? rate(bps) : "idle");

/** Two rates in the unit of the larger: "15 of 20 Gbit/s". */
export function rates(first, word, second) {
  const [size, unit] = unitOf(Math.max(first, second));
  const [one, other] = [first, second].map((bps) => threeDigits.format(bps / size));
  return `${one} ${word} ${other}\u00a0${unit}`;
}

/** Money has no currency here: it is in the unit that prices are given in. */
export function money(amount) {
  const size = Math.abs(amount);
  const format = size >= 1e7 ? compact : size >= 1000 ? whole : threeDigits;
  return format.format(amount).replace("-", "−");
}

/** Money on a bill or in a quote: to a hundredth, or to three digits if that is finer. */
export const owed = (amount) => (amount > 0 && amount < 1 ? small : hundredths).format(amount);

export const delay = (ms) => `${(ms < 1 ? threeDigits : upToHundredths).format(ms)}\u00a0ms`;

export const perSecond = (amount) => `${money(amount)}/s`;

export const number = (value) => whole.format(value);

export const count = (value, noun) => `${number(value)} ${noun}${value === 1 ? "" : "s"}`;

/** Rounded down, so that 100% means no room at all. */
export function percent(share) {
  const tenths = Math.floor(share * 1000 + 1e-9);
  return `${tenths < 100 ? tenths / 10 : Math.floor(tenths / 10)}%`;
}

/** A length of time in its two largest units: "1 h 5 min". */
export function span(seconds) {
  let left = Math.max(0, Math.round(seconds));
  const largest = SPANS.findIndex(([size]) => left >= size);
  if (largest < 0) return "0 s";
  const parts = SPANS.slice(largest, largest + 2).flatMap(([size, unit]) => {
    const amount = Math.floor(left / size);
    left %= size;
    return amount ? [`${amount}\u00a0${unit}`] : [];
  });
  return parts.join(" ");
}

/** A length of time in all its units, which a form reads back: "1 d 2 h 30 min". */
export function exactSpan(seconds) {
  let left = seconds;
  const parts = SPANS.flatMap(([size, unit]) => {
    const amount = size > 1 ? Math.floor(left / size) : Number(left.toFixed(6));
    left %= size;
    return amount ? [`${amount} ${unit}`] : [];
  });
  return parts.join(" ") || "0 s";
}

/** Local time, with the date unless it is today. */
export function moment(seconds) {
  const date = new Date(seconds * 1000);
  return (date.toDateString() === new Date().toDateString() ? timeOfDay : dayAndTime).format(date);
}

/** Local time for bookings, where the date always matters and seconds do not. */
export const minute = (seconds) => dayAndMinute.format(seconds * 1000);

export const second = (seconds) => dayAndTime.format(seconds * 1000);
export const weekday = (seconds) => dayName.format(seconds * 1000);
export const dayOfMonth = (seconds) => dayAndMonth.format(seconds * 1000);
export const hour = (seconds) => clock.format(seconds * 1000);

export const nameOf = ({ name, id }) => name ?? `#${id}`;

/** The ids of the two ports that a connection or a request joins. */
export const portsOf = (each) =>
  ["source", "destination"].map((end) =>
    [each[end], each[`${end}_port`]].filter(Boolean).join(":"),
  );
