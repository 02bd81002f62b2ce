// A score as a tick on a line, with the stretch in which the true rate lies with 95% probability.

import { element } from "../parts/dom.js";
import { percent, range } from "../parts/format.js";

/** Where the line starts. Good sellers all lie near the top, where a line from 0 would show no differences. */
export function intervalFloor(scores) {
  const lowest = Math.min(...scores.map(({ interval }) => interval[0]));
  return [0.8, 0.6, 0.4, 0.2].find((floor) => floor <= lowest) ?? 0;
}

export function intervalBar({ trust, interval }, floor = 0) {
  const at = (share) => `${(100 * (share - floor)) / (1 - floor)}%`;
  const words = `95% interval: ${range(interval)}`;
  const places = { "--low": at(interval[0]), "--high": at(interval[1]), "--at": at(trust) };
  return element("span.interval", { role: "img", "aria-label": words, title: words, ...places });
}

export function intervalAxis(floor, title) {
  const end = (share) => element("span", { "aria-hidden": "true" }, percent(share, 0));
  return element("span.interval-axis", end(floor), element("span", title), end(1));
}
