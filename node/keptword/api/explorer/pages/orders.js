// Orders by party and state.

import { get, getPage } from "../app/api.js";
import { controls, input, labelled, ROLES, select } from "../parts/controls.js";
import { countdown } from "../parts/deadline.js";
import { element } from "../parts/dom.js";
import { capital, money, spaced } from "../parts/format.js";
import { dayText, pageHead } from "../parts/layout.js";
import { memberLink, nameText, orderLink } from "../parts/links.js";
import { stateTag } from "../parts/states.js";
import { pagedTable } from "../parts/table.js";

const PAGE_SIZE = 25;
const STATE_GROUPS = [
  ["", "Any state"],
  ["open", "Any open state"],
  ["ended", "Any ending"],
];

export function ordersPage(view) {
  const part = select(view, "role", "Their role", [["", "Any role"], ...labelled(ROLES)]);
  view.watch(({ party }) => (part.querySelector("select").disabled = !party));
  const stateChoice = select(view, "state", "State", STATE_GROUPS);
  const offerStates = ({ states }) =>
    stateChoice.offer([...STATE_GROUPS, ...labelled(Object.keys(states), (state) => capital(spaced(state)))]);
  const list = view.region({
    uses: ["party", "role", "state", "after"],
    load: async ({ party, role, state, after }, signal) => {
      const filters = { party, role: party && role, state, after, limit: PAGE_SIZE };
      const [page] = await Promise.all([
        getPage("orders", "orders", filters, signal),
        get("escrow", {}, signal).then(offerStates),
      ]);
      return page;
    },
    draw: ({ orders, next, names }, { party, state }) =>
      pagedTable(view, {
        label: "Orders",
        columns: columnsOf(orders, names),
        rows: orders,
        next,
        empty: [
          "No orders",
          party || state ? "None matches these filters." : "They appear here as buyers open them.",
        ],
      }),
  });
  return [
    pageHead(view.heading("Orders")),
    controls(
      "Which orders",
      input(view, "party", "Party", { placeholder: "Name or address" }),
      part,
      stateChoice,
    ),
    element("div.card", list),
  ];
}

function columnsOf(orders, names) {
  const party = (role) => ({
    title: capital(role),
    kind: "clipped",
    cell: (order) => memberLink(order[role], names, { role }),
  });
  const deadline = ({ next }) => next && [`${capital(next.role)}, `, countdown(next.by)];
  return [
    { title: "Order", kind: "lead", cell: ({ id }) => orderLink(id) },
    { title: "State", cell: stateTag },
    { title: "Price", kind: "number", cell: ({ price }) => money(price) },
    { title: "Opened", cell: ({ opened_at }) => dayText(opened_at) },
    party("buyer"),
    party("seller"),
    { title: "Category", kind: "clipped", cell: ({ category }) => nameText(category) },
    orders.some(({ next }) => next) && { title: "Next deadline", kind: "wide", cell: deadline },
  ].filter(Boolean);
}
