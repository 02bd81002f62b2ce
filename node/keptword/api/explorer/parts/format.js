// Numbers and times in words. They are spelled as the command line spells them, whatever the browser's locale.

import { chain } from "../app/live.js";

const UNITS = [
  ["day", 86_400],
  ["hour", 3600],
  ["minute", 60],
  ["second", 1],
];
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const grouped = new Intl.NumberFormat("en-US");

export const count = (number) => grouped.format(number);
export const plural = (number, one, many = `${one}s`) => `${count(number)} ${number === 1 ? one : many}`;
export const keptOf = ({ n, k }) => `${count(k)} of ${count(n)}`;
export const shortId = (id) => `${id.slice(0, 10)}…`;
export const spaced = (code) => code.replaceAll("_", " ");
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const sentence = (text) => capital(text) + (/[.?!]$/.test(text) ? "" : ".");

/** No score is a certainty, so none is rounded to 0% or 100%. */
export function percent(share, digits = 1) {
  const step = 10 ** -digits;
  const text = (100 * share).toFixed(digits);
  if (share < 1 && Number(text) === 100) return `>${(100 - step).toFixed(digits)}%`;
  return share > 0 && Number(text) === 0 ? `<${step.toFixed(digits)}%` : `${text}%`;
}

export const range = ([low, high]) => `${percent(low)} to ${percent(high)}`;

function decimal(cents) {
  const whole = BigInt(cents);
  return `${count(whole / 100n)}.${String(whole % 100n).padStart(2, "0")}`;
}

const withCurrency = (text) => (chain.status?.currency ? `${text}\u00a0${chain.status.currency}` : text);

/** Amounts are hundredths in every currency, also in one that has no cents. */
export const money = (cents) => withCurrency(decimal(cents));

/** Cents from "120", "120.5", "120,50" or "1,200.50". Null for anything else, such as the ambiguous "1,200". */
export function parseMoney(text) {
  const plain = text.trim().replace(/^\d{1,3}(,\d{3})+(?=\.)/, (digits) => digits.replaceAll(",", ""));
  const [, whole, fraction = ""] = plain.match(/^(\d{1,13})(?:[.,](\d{0,2}))?$/) ?? [];
  return whole === undefined ? null : 100 * Number(whole) + Number(fraction.padEnd(2, "0"));
}

export function bandName(band, edges) {
  const [low, high] = [edges[band - 1], edges[band]].map((edge) => edge && decimal(edge).replace(/\.00$/, ""));
  if (!low) return high ? `under ${withCurrency(high)}` : "any price";
  return high ? `${low} to ${withCurrency(high)}` : `${withCurrency(low)} and up`;
}

export function day(seconds) {
  const date = new Date(1000 * seconds);
  return `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]} ${date.getUTCFullYear()}`;
}

export function moment(seconds) {
  const date = new Date(1000 * seconds);
  // A contract may name any number as a time.
  return Number.isNaN(date.getTime())
    ? String(seconds)
    : `${day(seconds)}, ${date.toISOString().slice(-13, -5)} UTC`;
}

/** The largest unit, and the next one if there is any of it: "3 days 4 hours". */
export function duration(seconds) {
  const first = UNITS.findIndex(([, length]) => seconds >= length);
  if (first < 0) return "no time";
  const [[unit, length], smaller] = UNITS.slice(first);
  const rest = smaller ? Math.floor((seconds % length) / smaller[1]) : 0;
  return plural(Math.floor(seconds / length), unit) + (rest ? ` ${plural(rest, smaller[0])}` : "");
}
