// Numbers, sizes, durations and times, as people read them.

const whole = new Intl.NumberFormat("en");
const short = new Intl.NumberFormat("en", { notation: "compact", maximumFractionDigits: 1 });
const significant = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const DAY = 86_400_000;
/** A clock this close to 1970 is counting triples, and is no date. */
const FIRST_DATE = 365 * DAY;

/** @param {number} value */
export const count = (value) => whole.format(value);

/** @param {number} value */
export const compact = (value) => short.format(value);

/** @param {number} value @param {string} noun */
export const plural = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

/** @param {number} value @param {number} step @param {string[]} units */
function scaled(value, step, units) {
  const power = Math.max(0, Math.min(units.length - 1, Math.floor(Math.log(value) / Math.log(step))));
  return `${significant.format(value / step ** power)} ${units[power]}`;
}

/** @param {number} value */
export const bytes = (value) => scaled(value, 1024, ["B", "KiB", "MiB", "GiB"]);

/** @param {number} value */
export const micros = (value) => scaled(value, 1000, ["µs", "ms", "s"]);

/** @param {number} millis */
export function duration(millis) {
  if (millis < 1000) return `${Math.ceil(millis)} ms`;
  const seconds = Math.round(millis / 1000);
  if (seconds < 120) return `${seconds} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return millis < 2 * DAY ? `${Math.round(seconds / 3600)} h` : `${count(Math.round(millis / DAY))} d`;
}

/** In UTC, with the date unless it is today's. @param {number | null} time */
export function clock(time) {
  if (time === null) return "not started";
  const date = new Date(time);
  if (Math.abs(time) < FIRST_DATE || Number.isNaN(date.getTime())) return `${count(time)} ms`;
  const [day, rest] = date.toISOString().split("T");
  return `${new Date().toISOString().startsWith(day) ? "" : `${day} `}${rest.slice(0, 8)}Z`;
}

/** @param {string} text @param {number} most */
export function clip(text, most) {
  return text.length > most ? `${text.slice(0, most - 1).replace(/[\ud800-\udbff]$/, "")}…` : text;
}
