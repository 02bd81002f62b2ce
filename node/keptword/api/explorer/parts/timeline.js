// An order's events in plain words. Those that happened together form one step.

import { element } from "./dom.js";
import { moment, money, spaced } from "./format.js";
import { blockLink, link, memberLink } from "./links.js";
import { markTag, reasonInWords, STATES } from "./states.js";

// A step is headed by what someone did or failed to do. Money and marks follow from that.
const CONSEQUENCES = ["held", "paid", "feedback", "deadlines", "handover", "arrival"];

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
  const acts = entries.filter(({ event }) => !CONSEQUENCES.includes(event));
  const results = entries.filter(({ event }) => CONSEQUENCES.includes(event));
  const failed = entries.some(({ event, data }) => event === "feedback" && !data.kept);
  const tone = failed ? "bad" : acts.at(-1)?.event === "overdue" ? "warn" : STATES[acts.at(-1)?.event]?.[0];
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

function inWords(order, { event, data, tx }) {
  const who = (role) => memberLink(order[role], order.names, { role });
  switch (event) {
    case "opened":
      return [who("buyer"), " ordered from ", who("seller"), "."];
    case "held":
      return `${money(data.amount)} was paid into escrow.`;
    case "accepted":
      return [who("seller"), " accepted, and so gave its word."];
    case "shipped":
      return [who("carrier"), " attested that the seller handed the goods over."];
    case "handover":
      return `The handover was on ${moment(data.at)}.`;
    case "delivered":
      return [who(order.carrier ? "carrier" : "seller"), " reported delivery."];
    case "arrival":
      return `The delivery was on ${moment(data.at)}.`;
    case "overdue":
      return "The deadline to ship passed. The carrier may still attest a handover that was in time.";
    case "missed":
      return data.state === "shipped"
        ? [who("carrier"), " missed the deadline to deliver."]
        : [who("seller"), ` missed the deadline to ${order.carrier ? "ship" : "deliver"}.`];
    case "completed":
      return tx ? [who("buyer"), " confirmed the order."] : "The review ended without a dispute.";
    case "disputed":
      return [who("buyer"), " disputed the delivery."];
    case "ruling": {
      const fault = data.fault === "none" ? "nobody" : `the ${data.fault}`;
      return [who("arbiter"), ` found ${fault} at fault, and refunded ${money(data.refund)}.`];
    }
    case "offer":
      return [who(data.by), ` offered ${offerInWords(order, data)}.`];
    case "amended":
      return "Buyer and seller agreed on new deadlines.";
    case "extended":
      return "The chain was down when a deadline fell, so the deadline moved.";
    case "deadlines":
      return `The order is now ${deadlinesInWords(order, [data.ship_by, data.deliver_by])}.`;
    case "paid":
      if (data.to === order.buyer) return [`${money(data.amount)} went back to `, who("buyer"), "."];
      return [`${money(data.amount)} was paid to `, who("seller"), `, after a fee of ${money(data.fee)}.`];
    case "feedback":
      return [
        "Mark for ",
        who(data.role),
        ` as ${data.role}: `,
        markTag(data.kept),
        ` (${reasonInWords(data.reason)}).`,
      ];
    default:
      return STATES[event]?.[1] ?? spaced(event);
  }
}

export function offerInWords(order, { change, terms }) {
  return change === "amend" ? `new deadlines: ${deadlinesInWords(order, terms)}` : "to call the order off";
}

function deadlinesInWords(order, [shipBy, deliverBy]) {
  return `${order.carrier ? `to ship by ${moment(shipBy)} and ` : ""}to deliver by ${moment(deliverBy)}`;
}
