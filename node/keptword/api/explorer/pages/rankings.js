// The first screen: whom should I buy this from?

import { get, Problem } from "../app/api.js";
import { chain } from "../app/live.js";
import { session } from "../app/session.js";
import { intervalAxis, intervalBar, intervalFloor } from "../charts/interval.js";
import { categorySelect, choice, controls, input, labelled, ROLES, select } from "../parts/controls.js";
import { element } from "../parts/dom.js";
import { bandName, capital, count, keptOf, parseMoney, percent, plural } from "../parts/format.js";
import { lead, pageHead, tag } from "../parts/layout.js";
import { link, memberHref, nameLink } from "../parts/links.js";
import { SCORES, scoreText } from "../parts/scores.js";
import { pagedTable } from "../parts/table.js";
import { trackRecordCard } from "../parts/track-record.js";

const PAGE_SIZE = 20;

export function rankingsPage(view) {
  const scores = labelled(Object.keys(SCORES), (name) => [
    element("b", capital(name)),
    element("span", SCORES[name]),
  ]);
  // A phone has room to explain only the chosen score.
  const explanation = element("p.aside.phone-only");
  view.watch(
    ({ order = "guarded" }) => (explanation.textContent = Object.hasOwn(SCORES, order) ? SCORES[order] : ""),
  );
  return [
    pageHead(view.heading("Whom should I buy this from?"), lead("Ranked by promises kept, not by stars.")),
    controls(
      "What to buy",
      categorySelect(view),
      input(view, "price", "Price", { inputmode: "decimal", placeholder: "Any price" }),
      input(view, "min_orders", "Fewest orders", { inputmode: "numeric" }, "1"),
      select(view, "role", "Role", labelled(ROLES), "seller"),
    ),
    choice(view, "order", "Rank by", scores, "guarded", "tiles"),
    explanation,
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

function columnsOf({ role, category, band, order, rankings }) {
  const floor = intervalFloor(rankings);
  const score = (name) => ({
    title: capital(name),
    kind: name === order ? "number.sorted" : "number",
    cell: (row) => scoreText(name, row),
  });
  const who = (row) => [
    element("span.rank", count(row.rank)),
    " ",
    nameLink(memberHref(row.name, { role: role === "seller" ? null : role, category, band }), row.name),
    row.suspended && [" ", tag("suspended", "bad")],
    row.overdue_orders > 0 && [" ", tag(`${count(row.overdue_orders)} overdue`, "warn")],
  ];
  const interval = {
    title: `Trust and its 95% interval, on a line from ${percent(floor, 0)} to 100%`,
    head: intervalAxis(floor, "Trust and its 95% interval"),
    kind: "wide.gauge",
    cell: (row) => intervalBar(row, floor),
  };
  return [
    { title: capital(role), kind: "lead", cell: (row) => element("span.placed", who(row)) },
    ...Object.keys(SCORES).map(score),
    interval,
    { title: "Kept", kind: "number", cell: keptOf },
    { title: "All counterparties", kind: "number.minor", cell: (row) => count(row.counterparties) },
    role === "seller" && { title: "Open", kind: "number.minor", cell: (row) => count(row.open_orders) },
  ].filter(Boolean);
}
