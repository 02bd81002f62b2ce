// A score on a line from 0 to 1. Trust also has the stretch in which the true rate lies with 95% probability.

import { element } from "../parts/dom.js";
import { range } from "../parts/format.js";

const at = (share) => `${100 * share}%`;

export function intervalBar({ trust, interval }) {
  const words = `95% interval: ${range(interval)}`;
  const places = { "--low": at(interval[0]), "--high": at(interval[1]), "--at": at(trust) };
  return element("span.interval", { role: "img", "aria-label": words, title: words, ...places });
}

/** It always stands beside its figure, so a screen reader needs none of it. */
export const scoreBar = (share) => element("span.meter", { "aria-hidden": "true", "--at": at(share) });
