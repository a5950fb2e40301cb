// Times and durations as people type them. These are the rules of the command, which are in
// formats/values/times.py and durations.py. A test holds the two together.

import { asInput, DAY_S, momentsOf, offsetS } from "./times.js";

/** Text that cannot be read, or that could be read in two ways. */
export class Unclear extends Error {}

const UNITS_S = new Map(
  [
    [604_800, "w week weeks"],
    [86_400, "d day days"],
    [3600, "h hr hrs hour hours"],
    [60, "m min mins minute minutes"],
    [1, "s sec secs second seconds"],
    [1e-3, "ms msec millisecond milliseconds"],
    [1e-6, "us µs microsecond microseconds"],
    [1e-9, "ns nanosecond nanoseconds"],
  ].flatMap(([seconds, names]) => names.split(" ").map((name) => [name, seconds])),
);
const NUMBER = /^(\d{1,12}(\.\d{0,12})?|\.\d{1,12})$/;
const PART = /(\d{1,12}(?:\.\d{0,12})?|\.\d{1,12}) ?([a-zµ]+),? ?/gi;
const STOPWATCH = /\b(\d{1,9}):([0-5]\d):([0-5]\d(?:\.\d{1,12})?)$/;
const ISO_8601 = /^P([\d.WD]*)(?:T([\d.HMS]+))?$/;

const DAY = /^(today|tomorrow|\d{4}-\d\d-\d\d)$/;
const YEAR_LAST = /^\d\d?(\/\d|([.-])\d\d?\2)/;
const TIME_OF_DAY = new RegExp(
  /^(?:(?<day>today|tomorrow|\d{4}-\d\d-\d\d)(?:t| | at ))?/.source +
    /(?<hour>\d\d?)(?::(?<minute>[0-5]\d)(?::(?<second>[0-5]\d(?:\.\d+)?))?)? ?(?<half>[ap]m)?/
      .source +
    / ?(?<zone>z|utc|[+-](?:[01]\d|2[0-3]):?[0-5]\d)?$/.source,
);
const LAST_S = Date.UTC(9999, 11, 30) / 1000;

/** In seconds. A bare number is seconds already. */
export function readDuration(input) {
  const text = input.trim();
  if (NUMBER.test(text)) return Number(text);
  if (/^\d+:\d\d$/.test(text)) {
    throw new Unclear("that could be hours or minutes; write it as in 1h30m or 1m30s");
  }
  const iso = ISO_8601.exec(text);
  const parts = iso ? iso.slice(1).join("").toLowerCase() : text.replace(STOPWATCH, "$1h$2m$3s");
  const found = [...parts.matchAll(PART)];
  if (found.some(([, , unit]) => unit === "M")) {
    throw new Unclear("M could be minutes or months; write it as in 5m or 30d");
  }
  const sizes = found.map(([, number, unit]) => number * UNITS_S.get(unit.toLowerCase()));
  if (!parts || parts.replace(PART, "") || sizes.some(Number.isNaN)) {
    throw new Unclear("that is not a length of time such as 90m, 2h30m or 1.5 days");
  }
  return sizes.reduce((sum, seconds) => sum + seconds);
}

/** In seconds since 1970. A time of day with no date means its next occurrence after `now`. */
export function readTime(input, now) {
  const spaced = input.trim().replace(/\s+/g, " ");
  const text = spaced.toLowerCase();
  if (DAY.test(text)) throw new Unclear(`that needs a time of day, as in ${text} 18:00`);
  if (YEAR_LAST.test(text)) {
    throw new Unclear("that could begin with the day or the month; write YYYY-MM-DD HH:MM");
  }
  if (/^(\+|in ) ?[\d.]+$/.test(text)) throw new Unclear("that needs a unit, as in +30m or +2h");
  if (text === "now") return now;
  if (/^\d{10}(\.\d*)?$/.test(text)) return Number(text);
  const ahead = /^(?:\+|in )(.*)/i.exec(spaced);
  const time = ahead ? now + readDuration(ahead[1]) : onTheClock(text, now);
  if (!(time < LAST_S)) throw new Unclear("that is too far ahead");
  return time;
}

/** An end of a bill's period. A day alone is its midnight, and a time alone is today's. */
export function readPastTime(input, now) {
  const text = input.trim().toLowerCase();
  const ago = /^(.*) ago$/i.exec(input.trim());
  if (ago && NUMBER.test(ago[1])) throw new Unclear("that needs a unit, as in 2h ago or 7d ago");
  if (ago) return Math.max(0, now - readDuration(ago[1]));
  const dated = text.replace(/^yesterday/, dateAt(now - offsetS(now) - DAY_S));
  if (DAY.test(dated)) return readTime(`${dated} 00:00`, now);
  const clock = TIME_OF_DAY.exec(dated)?.groups;
  return readTime(clock && !clock.day ? `today ${dated}` : dated, now);
}

/** The date that a clock shows, where `shown` counts that clock's seconds as if it kept UTC. */
const dateAt = (shown) => new Date(shown * 1000).toISOString().slice(0, 10);

function onTheClock(text, now) {
  const { day, hour, minute, second, half, zone } = TIME_OF_DAY.exec(text)?.groups ?? {};
  if (!(half ? hour >= 1 && hour <= 12 : minute && hour < 24)) {
    throw new Unclear("that is not a time such as 18:00, tomorrow 9:00, 2027-01-03 14:00 or +2h");
  }
  const hours = half ? (hour % 12) + (half === "pm" ? 12 : 0) : Number(hour);
  const east = zone && eastOf(zone);
  const midnight = /^\d/.test(day)
    ? midnightOf(day)
    : Math.floor((now + (east ?? -offsetS(now))) / DAY_S) * DAY_S;
  const momentsAt = (shown) => (zone ? [shown - east] : momentsOf(shown));
  let shown = midnight + hours * 3600 + Number(minute ?? 0) * 60 + Number(second ?? 0);
  // The current minute still counts as today, and an hour that comes twice passes the second time.
  const hasPassed = (momentsAt(shown).at(-1) ?? shown + offsetS(shown + DAY_S)) + 60 <= now;
  if (day === "tomorrow" || (hasPassed && !day)) shown += DAY_S;
  const moments = momentsAt(shown);
  if (!moments.length) throw new Unclear("the clocks skip that hour; choose another");
  if (moments.length > 1) {
    const both = moments.map(asInput).join(" or ");
    throw new Unclear(`that hour comes twice, as the clocks go back; write ${both}`);
  }
  return moments[0];
}

function eastOf(zone) {
  const [, sign, hours, minutes] = /([+-])(\d\d):?(\d\d)/.exec(zone) ?? ["", "+", 0, 0];
  return (sign === "-" ? -1 : 1) * (hours * 3600 + minutes * 60);
}

function midnightOf(date) {
  const midnight = Date.parse(`${date}T00:00Z`) / 1000;
  if (Number.isNaN(midnight) || dateAt(midnight) !== date) {
    throw new Unclear(`there is no day ${date}; write YYYY-MM-DD`);
  }
  return midnight;
}
