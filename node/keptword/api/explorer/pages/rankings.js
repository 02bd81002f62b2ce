// The first screen: whom should I buy this from?

import { get, Problem } from "../app/api.js";
import { chain } from "../app/live.js";
import { session } from "../app/session.js";
import { intervalBar, scoreBar } from "../charts/interval.js";
import { categorySelect, choice, controls, input, labelled, ROLES, select } from "../parts/controls.js";
import { element } from "../parts/dom.js";
import { bandName, capital, count, keptOf, parseMoney, plural } from "../parts/format.js";
import { aside, lead, pageHead, tag } from "../parts/layout.js";
import { link, memberHref, nameLink } from "../parts/links.js";
import { lookalikeTag } from "../parts/lookalikes.js";
import { recordInWords, SCORES, SHORT_RECORD, scoreText } from "../parts/scores.js";
import { pagedTable } from "../parts/table.js";
import { trackRecordCard } from "../parts/track-record.js";

const PAGE_SIZE = 20;

export function rankingsPage(view) {
  const scores = labelled(Object.keys(SCORES), (name) => [
    element("b", capital(name)),
    element("span", SCORES[name]),
  ]);
  const options = element(
    "details.options",
    { open: ["min_orders", "role", "order"].some((name) => name in view.query) },
    element("summary", "Rank another way"),
    choice(view, "order", "Rank by", scores, "guarded", "tiles"),
    controls(
      "Whom to rank",
      input(view, "min_orders", "Fewest orders", { inputmode: "numeric" }, "1"),
      select(view, "role", "Role", labelled(ROLES), "seller"),
    ),
  );
  return [
    pageHead(view.heading("Whom should I buy this from?"), lead("Ranked by promises kept, not by stars.")),
    controls(
      "What to buy",
      categorySelect(view),
      input(view, "price", "Price", { inputmode: "decimal", placeholder: "Any price" }),
    ),
    options,
    element(
      "section.card",
      { "aria-label": "Rankings" },
      view.region({
        uses: ["category", "price", "min_orders", "role", "order", "after"],
        load: ({ category, price, min_orders, role, order, after }, signal) =>
          get(
            "rankings",
            { category, price: cents(price), min_orders, role, order, after, limit: PAGE_SIZE },
            signal,
          ),
        draw: (page) => drawRankings(view, page),
      }),
    ),
    !session.isStranger && trackRecordCard(view),
  ].filter(Boolean);
}

function cents(price) {
  if (price === undefined) return null;
  const amount = parseMoney(price);
  if (amount === null)
    throw new Problem({ code: "bad_price", detail: "Write the price like 120 or 1200.50." });
  return amount;
}

function drawRankings(view, page) {
  const { role, category, band, order, total, rankings } = page;
  const segment = [
    category === null ? " in any category" : [" in ", element("bdi", category)],
    band === null ? ", at any price" : `, priced ${bandName(band, chain.status.band_edges)}`,
  ];
  return [
    total > 0 && element("div", { role: "status" }, element("h2", plural(total, role), segment)),
    pagedTable(view, {
      label: `${capital(role)}s by ${order}`,
      columns: columnsOf(page),
      rows: rankings,
      next: page.next,
      turns: ["Best", "Next"],
      empty: [`No ${role} has such a record yet`, whatToTry(view, page)],
    }),
    total > 0 && aside(element("b", `${capital(order)}. `), SCORES[order]),
  ];
}

function whatToTry(view, { category, band }) {
  if (view.query.min_orders > 1)
    return ["Try ", link(view.href({ min_orders: null }), "with fewer orders"), "."];
  if (band !== null) return ["See who has one ", link(view.href({ price: null }), "at any price"), "."];
  if (category !== null)
    return ["See who has one ", link(view.href({ category: null }), "in any category"), "."];
  return [
    "A record starts when an order ends. On a devnet, ",
    element("code", "keptword demo"),
    " makes some.",
  ];
}

/** Only the score that sorts the list is written and drawn. A member's page has the others. */
function columnsOf({ role, category, band, order }) {
  const who = (row) => [
    element("span.rank", count(row.rank)),
    " ",
    nameLink(memberHref(row.name, { role: role === "seller" ? null : role, category, band }), row.name),
    lookalikeTag(row),
    row.suspended && [" ", tag("suspended", "bad")],
    row.overdue_orders > 0 && [" ", tag(`${count(row.overdue_orders)} overdue`, "warn")],
  ];
  const record = (row) => [
    recordInWords(row),
    row.n > 0 && row.n < SHORT_RECORD && element("small", " · short record"),
    row.imported.n > 0 && element("small", ` · ${keptOf(row.imported)} imported`),
  ];
  const score = (row) => [
    element("b", scoreText(order, row)),
    order === "trust" ? intervalBar(row) : scoreBar(row[order]),
  ];
  return [
    { title: capital(role), kind: "lead", cell: (row) => element("span.placed", who(row)) },
    { title: "Record", kind: "wide.plain", cell: record },
    { title: `${capital(order)} score`, kind: "wide.plain.gauge", cell: (row) => element("span.gauged", score(row)) },
  ];
}
