// How long remains until a deadline, by the chain's clock. It counts down without asking the node.

import { chain, marketNow } from "../app/live.js";
import { element } from "./dom.js";
import { duration, moment } from "./format.js";

const TICK_MS = 1000;

export const countdown = (due) => element("span", { "data-due": due, title: moment(due) }, remaining(due));

function remaining(due) {
  const seconds = due - marketNow();
  return seconds > 0 ? `in ${duration(seconds)}` : "now";
}

function tick() {
  for (const node of document.querySelectorAll("[data-due]")) {
    const text = remaining(Number(node.dataset.due));
    if (node.textContent !== text) node.textContent = text;
  }
}

setInterval(tick, TICK_MS);
chain.addEventListener("change", tick);
