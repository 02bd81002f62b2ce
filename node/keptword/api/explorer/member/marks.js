// The orders behind a member's score.

import { choice, controls } from "../parts/controls.js";
import { element } from "../parts/dom.js";
import { money } from "../parts/format.js";
import { card, dayText, tag } from "../parts/layout.js";
import { blockLink, contractLink, memberLink, nameText, orderLink } from "../parts/links.js";
import { markTag, reasonInWords } from "../parts/states.js";
import { pagedTable } from "../parts/table.js";
import { FILTERS } from "./record.js";

const PAGE_SIZE = 15;
const OUTCOMES = [
  ["", "All"],
  ["true", "Kept"],
  ["false", "Failed"],
];

export function marksCard({ view, readMarks }) {
  return card(
    "The orders behind each mark",
    controls("Marks", choice(view, "kept", "Show", OUTCOMES, "")),
    view.region({
      uses: [...FILTERS, "kept", "after"],
      load: ({ kept, after }, signal) => readMarks({ kept, after, limit: PAGE_SIZE }, signal),
      draw: ({ history, next, names }) =>
        pagedTable(view, {
          label: "Marks",
          columns: columnsOf(names),
          rows: history,
          next,
          empty: ["No marks", "No order with an outcome matches these filters."],
        }),
    }),
  );
}

function columnsOf(names) {
  return [
    { title: "Order", kind: "lead", cell: deal },
    { title: "Mark", cell: verdict },
    { title: "Why", kind: "double", cell: ({ reason }) => element("bdi", reasonInWords(reason)) },
    { title: "Price", kind: "number", cell: (mark) => money(mark.amount) },
    { title: "Category", kind: "clipped", cell: (mark) => nameText(mark.category) },
    { title: "Counterparty", kind: "clipped", cell: (mark) => memberLink(mark.counterparty, names) },
    { title: "Date", cell: (mark) => dayText(mark.time) },
  ];
}

/** A corrected mark stays in the list, and its correction is a row of its own. */
function verdict({ kept, corrected, corrected_to }) {
  if (corrected_to) return tag(`corrected to ${corrected_to}`, corrected_to === "failed" ? "bad" : "good");
  return corrected ? tag("failed, since corrected") : markTag(kept);
}

/** Only the escrow's deals have a page. Another contract's are named, with the block that holds the mark. */
function deal({ contract, order, height }) {
  if (contract === "escrow") return orderLink(order);
  return [contractLink(contract), " ", element("code", order), " in ", blockLink(height, `block ${height}`)];
}
