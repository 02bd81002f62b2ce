// Tables, and the links that turn their pages. On a phone each row folds into labelled values.

import { element } from "./dom.js";
import { notice } from "./notices.js";

/**
 * A column is `{title, cell(row), kind?, head?}`. A "lead" heads its row, a "number" aligns right, and a "clipped"
 * name stays on one line. On a phone, "double" and "wide" take more of the line, "minor" is left out, and "plain"
 * needs no label.
 * The roles are spelled out because folding a table hides them from screen readers.
 */
export function table(label, columns, rows) {
  const heads = columns.map(({ title, head = title, kind = "" }) =>
    element(`th.${kind}`, { scope: "col", role: "columnheader" }, head),
  );
  const cells = (row) =>
    columns.map(({ title, cell, kind = "" }) =>
      kind === "lead"
        ? element("th.lead-cell", { scope: "row", role: "rowheader" }, cell(row))
        : element(`td.${kind}`, { role: "cell", "data-title": title }, cell(row)),
    );
  return element(
    "div.scrolls",
    element(
      "table.rows",
      { role: "table", "aria-label": label },
      element("thead", element("tr", { role: "row" }, heads)),
      element(
        "tbody",
        rows.map((row) => element("tr", { role: "row" }, cells(row))),
      ),
    ),
  );
}

/** One page of a list as a table, or `empty` (a title and an explanation) if it has no rows. */
export function pagedTable(view, { label, columns, rows, next, empty, turns = ["Newest", "Older"] }) {
  const { after } = view.query;
  const turn = (text, cursor) =>
    element("a.button", { href: view.href({ after: cursor }), onclick: toTop }, text);
  const pager = [after && turn(`← ${turns[0]}`, null), next && turn(`${turns[1]} →`, next)].filter(Boolean);
  return [
    rows.length ? table(label, columns, rows) : notice(...(after || next ? nothingHere(next) : empty)),
    pager.length > 0 && element("nav.pager", { "aria-label": `Pages of ${label.toLowerCase()}` }, pager),
  ];
}

const nothingHere = (next) =>
  next
    ? ["None so far", "The node searches a stretch at a time. Go on for the rest."]
    : ["No more", "The list ends here."];

function toTop(event) {
  const region = event.target.closest(".region");
  if (region.getBoundingClientRect().top < 0) region.scrollIntoView();
}
