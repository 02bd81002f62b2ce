// How long remains until a deadline, by the chain's clock. It counts down without asking the node.

import { chain, marketNow } from "../app/live.js";
import { element } from "./dom.js";
import { duration, moment } from "./format.js";

const TICK_MS = 1000;

/** Approvals lapse by the clock of blocks, which a dev chain cannot move. Everything else goes by the market's. */
export const countdown = (due, clock = "market") =>
  element("span", { "data-due": due, "data-clock": clock, title: moment(due) }, remaining(due, clock));

function remaining(due, clock) {
  const seconds = due - (clock === "market" ? marketNow() : Math.floor(Date.now() / 1000));
  return seconds > 0 ? `in ${duration(seconds)}` : "now";
}

function tick() {
  for (const node of document.querySelectorAll("[data-due]")) {
    const text = remaining(Number(node.dataset.due), node.dataset.clock);
    if (node.textContent !== text) node.textContent = text;
  }
}

setInterval(tick, TICK_MS);
chain.addEventListener("change", tick);
