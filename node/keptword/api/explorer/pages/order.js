// One order: what must happen next, what has happened, and its terms.

import { get, path } from "../app/api.js";
import { chain } from "../app/live.js";
import { signer } from "../inbox/keyring.js";
import { stepsOf } from "../inbox/steps.js";
import { stepButtons } from "../inbox/tasks.js";
import { countdown } from "../parts/deadline.js";
import { element } from "../parts/dom.js";
import { bandName, duration, moment, money, shortId } from "../parts/format.js";
import { card, columns, copyable, facts, pageHead } from "../parts/layout.js";
import { categoryLink, memberLink } from "../parts/links.js";
import { failedRoles, stateTag } from "../parts/states.js";
import { inWords, timeline } from "../parts/timeline.js";

export function orderPage(view, id) {
  return [
    pageHead(view.heading(`Order ${shortId(id)}`)),
    view.region({
      load: (query, signal) => load(id, signal),
      // A failed mark can still be excused once the order has ended.
      isLive: ([order]) => order.next !== null || order.timeline.some(({ data }) => data.kept === false),
      draw: ([order, own, table]) =>
        element(
          "div.page",
          failedRoles(order).includes("seller") && element("p.headline.alarm", "The seller failed to keep its word."),
          element("p.traits", stateTag(order), order.meaning),
          order.next && nextStep(order),
          own?.account && ownSteps(order, own, table),
          columns(card("Timeline", timeline(order)), card("Terms", terms(order))),
        ),
    }),
  ];
}

async function load(id, signal) {
  const [order, own] = await Promise.all([get(path`orders/${id}`, {}, signal), signer(signal)]);
  return [order, own, own && (await get("escrow", {}, signal))];
}

function ownSteps(order, own, table) {
  const steps = stepsOf(order, own.account, table);
  return steps.length > 0 && card("Your steps", stepButtons(order, steps, own));
}

const isOffer = ({ event }) => event === "offer";

function nextStep(order) {
  const { role, account, action, by, otherwise, meanwhile } = order.next;
  return element(
    "section.card.next",
    { "aria-label": "Next deadline" },
    element("h2", "Next deadline: ", countdown(by)),
    element(
      "p",
      memberLink(account, order.names, { role }),
      `, the ${role}, must ${action} by ${moment(by)}.`,
    ),
    element("p.aside", `If not: ${otherwise}.`),
    meanwhile &&
      element(
        "p",
        "The dispute stops no clock: ",
        memberLink(meanwhile.account, order.names, { role: meanwhile.role }),
        `, the ${meanwhile.role}, is due to ${meanwhile.action} by ${moment(meanwhile.by)}.`,
      ),
    order.offer && element("p", inWords(order, order.timeline.findLast(isOffer)), " The offer stands."),
  );
}

function terms(order) {
  const party = (role) => order[role] && memberLink(order[role], order.names, { role });
  return facts({
    Price: `${money(order.price)} (band: ${bandName(order.band, chain.status.band_edges)})`,
    "Held in escrow": money(order.held),
    Category: categoryLink(order.category),
    Buyer: party("buyer"),
    Seller: party("seller"),
    Carrier: party("carrier"),
    Arbiter: party("arbiter"),
    "Accept by": moment(order.accept_by),
    "Ship by": order.ship_by && moment(order.ship_by),
    "Deliver by": moment(order.deliver_by),
    "Carrier's deadline": order.arrive_by && moment(order.arrive_by),
    "Time to review":
      duration(order.review_seconds) + (order.review_after_deadline ? ", from the deadline at the earliest" : ""),
    Reference: order.reference && element("bdi", order.reference),
    "Secret's hash": order.secret_hash && copyable(order.secret_hash, "secret's hash"),
    Id: copyable(order.id, "id"),
  });
}
