// One order: what must happen next, what has happened, and its terms.

import { get, path } from "../app/api.js";
import { chain } from "../app/live.js";
import { countdown } from "../parts/deadline.js";
import { element } from "../parts/dom.js";
import { bandName, duration, moment, money, shortId } from "../parts/format.js";
import { card, columns, copyable, facts, pageHead } from "../parts/layout.js";
import { categoryLink, memberLink } from "../parts/links.js";
import { STATES, stateTag } from "../parts/states.js";
import { offerInWords, timeline } from "../parts/timeline.js";

export function orderPage(view, id) {
  return [
    pageHead(view.heading(`Order ${shortId(id)}`)),
    view.region({
      load: (query, signal) => get(path`orders/${id}`, {}, signal),
      isLive: (order) => order.next !== null,
      draw: (order) =>
        element(
          "div.page",
          element("p.traits", stateTag(order.state), STATES[order.state]?.[1]),
          order.next && nextStep(order),
          columns(card("Timeline", timeline(order)), card("Terms", terms(order))),
        ),
    }),
  ];
}

function nextStep(order) {
  const { role, account, action, by, otherwise } = order.next;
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
    order.offer && element("p", `The ${order.offer.by} has offered ${offerInWords(order, order.offer)}.`),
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
    "Time to review": duration(order.review_seconds),
    Reference: order.reference && element("bdi", order.reference),
    "Secret's hash": order.secret_hash && copyable(order.secret_hash, "secret's hash"),
    Id: copyable(order.id, "id"),
  });
}
