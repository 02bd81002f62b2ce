// What stands behind a member's scores, in all its segments.

import { element } from "../parts/dom.js";
import { count, money, plural } from "../parts/format.js";
import { card, figures } from "../parts/layout.js";
import { link, ordersHref } from "../parts/links.js";

export function stakesCard({ view, read }) {
  return card(
    "The whole record",
    view.region({
      uses: ["role"],
      load: (query, signal) => read("", { category: null, band: null }, signal),
      draw,
    }),
  );
}

function draw(score) {
  const { name, role } = score;
  const open = link(ordersHref({ party: name, role, state: "open" }), plural(score.open_orders, "order"));
  const overdue = element(score.overdue_orders ? "span.alarm" : "span", money(score.overdue_value));
  const sellersOnly = {
    Open: [money(score.open_value), [open, " not yet due"]],
    Overdue: [overdue, `${plural(score.overdue_orders, "order")} past the deadline`],
    Unsettled: [money(score.unsettled_value), `${plural(score.unsettled_orders, "order")} claimed or disputed`],
    "Fees paid": [money(score.fees_paid), "what the record cost"],
  };
  return figures({
    Orders: [count(score.n), `${count(score.n - score.k)} failed`],
    Counterparties: [count(score.counterparties), "different members"],
    "Called off": [count(score.call_offs), "by agreement"],
    ...(score.excused ? { Excused: [count(score.excused), "left out of the orders"] } : {}),
    ...(role === "seller" ? sellersOnly : {}),
  });
}
