// The members, by name.

import { getPage } from "../app/api.js";
import { controls, input, labelled, ROLES, select } from "../parts/controls.js";
import { element } from "../parts/dom.js";
import { money, shortId } from "../parts/format.js";
import { pageHead, tag } from "../parts/layout.js";
import { memberHref, nameLink } from "../parts/links.js";
import { lookalikeTag } from "../parts/lookalikes.js";
import { pagedTable } from "../parts/table.js";

const PAGE_SIZE = 25;
const COLUMNS = [
  {
    title: "Name",
    kind: "lead",
    cell: ({ name, suspended, looks_like }) => [
      nameLink(memberHref(name), name),
      suspended && [" ", tag("suspended", "bad")],
      lookalikeTag({ looks_like }),
    ],
  },
  { title: "Roles", cell: ({ roles }) => roles.map((role, index) => [index > 0 && ", ", element("span.whole", role)]) },
  { title: "Address", kind: "minor", cell: ({ address }) => element("code.id", { title: address }, shortId(address)) },
  { title: "Balance", kind: "number.double", cell: ({ balance }) => money(balance) },
];

export function membersPage(view) {
  const list = view.region({
    uses: ["prefix", "role", "after"],
    load: ({ prefix, role, after }, signal) =>
      getPage("accounts", "accounts", { prefix, role, after, limit: PAGE_SIZE }, signal),
    draw: ({ accounts, next }) =>
      pagedTable(view, {
        label: "Members",
        columns: COLUMNS,
        rows: accounts,
        next,
        turns: ["First", "Next"],
        empty: ["No such members", "Capitals matter here. The search box finds near names too."],
      }),
  });
  return [
    pageHead(view.heading("Members")),
    controls(
      "Which members",
      input(view, "prefix", "Name starts with", { maxlength: 64 }),
      select(view, "role", "Role", [["", "Any role"], ...labelled([...ROLES, "admin"])]),
    ),
    element("div.card", list),
  ];
}
