// An order's events, in the node's words. Those that happened together form one step.

import { element } from "./dom.js";
import { moment, money, shortId } from "./format.js";
import { tag } from "./layout.js";
import { blockLink, link, memberLink } from "./links.js";

// A sentence leaves members, amounts, times and marks as slots. A digest is shortened.
const PARTS = /(\{[a-z]+ [0-9a-z]+\}|\b[0-9a-f]{64}\b)/;
const MARK_TONES = new Map([
  ["kept", "good"],
  ["failed", "bad"],
]);

export function timeline(order) {
  const steps = [];
  for (const entry of order.timeline) {
    const last = steps.at(-1)?.[0];
    const isSameStep = last && ["tx", "height", "time"].every((field) => last[field] === entry[field]);
    if (isSameStep) steps.at(-1).push(entry);
    else steps.push([entry]);
  }
  return element(
    "ol.timeline",
    steps.map((entries) => step(order, entries)),
  );
}

function step(order, entries) {
  const [{ time, height, tx }] = entries;
  // A step is headed by what someone did or failed to do. Money and marks follow from that.
  const acts = entries.filter(({ follows }) => !follows);
  const results = entries.filter(({ follows }) => follows);
  const tone = results.find((entry) => entry.tone)?.tone ?? acts.at(-1)?.tone;
  return element(
    `li.${tone ?? ""}`,
    acts.map((entry) => element("p.act", inWords(order, entry))),
    results.map((entry) => element("p", inWords(order, entry))),
    element(
      "small",
      `${moment(time)} · `,
      tx ? link(`#/tx/${tx}`, "transaction") : "by a timer",
      " · ",
      blockLink(height, `block ${height}`),
    ),
  );
}

export function inWords(order, { words }) {
  return words.split(PARTS).map((part, index) => {
    if (index % 2 === 0) return part;
    if (!part.startsWith("{")) return element("span.id", { title: part }, shortId(part));
    const [kind, value] = part.slice(1, -1).split(" ");
    if (kind === "money") return money(Number(value));
    if (kind === "time") return moment(Number(value));
    if (kind === "mark") return tag(value, MARK_TONES.get(value));
    return memberLink(value, order.names, kind === "member" ? {} : { role: kind });
  });
}
