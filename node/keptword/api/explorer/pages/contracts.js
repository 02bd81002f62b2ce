// The contracts, and one contract with its methods and source.

import { get, path } from "../app/api.js";
import { element } from "../parts/dom.js";
import { count } from "../parts/format.js";
import { aside, card, pageHead, tag } from "../parts/layout.js";
import { contractLink, memberLink } from "../parts/links.js";
import { pagedTable } from "../parts/table.js";

const PAGE_SIZE = 50;
const STANDINGS = {
  built_in: ["busy", "Part of the genesis."],
  deployed: ["", "It may hold money, but gives no marks until the admins approve it."],
  approved: ["good", "The admins have approved it, so its marks count."],
  revoked: ["bad", "It takes no new money and gives no marks."],
};

const standingTag = ({ status }) => tag(status, STANDINGS[status][0]);

export function contractsPage(view) {
  const list = view.region({
    uses: ["after"],
    load: ({ after }, signal) => get("contracts", { after, limit: PAGE_SIZE }, signal),
    draw: ({ contracts, next, names }) =>
      pagedTable(view, {
        label: "Contracts",
        columns: [
          { title: "Name", kind: "lead", cell: ({ name }) => contractLink(name) },
          { title: "Standing", cell: standingTag },
          { title: "Owner", cell: ({ owner }) => owner && memberLink(owner, names) },
          { title: "Characters", kind: "number", cell: ({ size }) => count(size) },
        ],
        rows: contracts,
        next,
        turns: ["First", "Next"],
      }),
  });
  return [pageHead(view.heading("Contracts")), element("div.card", list)];
}

export function contractPage(view, name) {
  return [
    pageHead(view.heading(`Contract ${name}`)),
    view.region({
      load: (query, signal) => get(path`contracts/${name}`, {}, signal),
      isLive: ({ status }) => status !== "built_in",
      draw: drawContract,
    }),
  ];
}

function drawContract(contract) {
  const { status, owner, names, methods, source } = contract;
  const lines = source.trimEnd().split("\n");
  const listing = { tabindex: 0, role: "group", "aria-label": "Source code" };
  return element(
    "div.page",
    element(
      "p.traits",
      standingTag(contract),
      element("span", STANDINGS[status][1], owner && [" Deployed by ", memberLink(owner, names), "."]),
    ),
    card(
      "Methods",
      methods.length ? element("ul.entries", methods.map(drawMethod)) : aside("It exports none."),
    ),
    card(
      "Source",
      element(
        "pre.source.scrolls",
        listing,
        lines.map((line) => element("span", line, "\n")),
      ),
    ),
  );
}

function drawMethod({ name, doc, params }) {
  const signature = params.map((each) => `${each.name}${each.required ? "" : "?"}: ${each.type}`).join(", ");
  return element("li", element("code", element("b", name), `(${signature})`), doc && aside(doc));
}
