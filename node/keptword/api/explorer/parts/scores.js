// The three scores, each explained in a line.

import { count, percent, plural } from "./format.js";

/** The badges draw the line at the same number of orders. */
export const SHORT_RECORD = 10;

export const recordInWords = ({ n, k }) => (n ? `Kept ${count(k)} of ${plural(n, "order")}` : "No finished orders");

export const SCORES = {
  guarded:
    "A cautious score that is costly to fake. It grows with paying customers and time, and any failure lowers it.",
  forecast: "The chance that the next order is kept, learned from the outcomes on this chain.",
  trust: "The plain record: (kept + 1) ÷ (orders + 2). Few orders leave a wide interval.",
};

/** Guarded is not a probability, so it is not written like one. */
export const scoreText = (name, scores) =>
  name === "guarded" ? scores.guarded.toFixed(3) : percent(scores[name]);
