// A member's three scores, and what stands behind them.

import { intervalBar } from "../charts/interval.js";
import { element } from "../parts/dom.js";
import { capital, count, keptOf, money, plural, range } from "../parts/format.js";
import { aside, copyable, figures } from "../parts/layout.js";
import { link, ordersHref } from "../parts/links.js";
import { SCORES, scoreText } from "../parts/scores.js";
import { FILTERS } from "./record.js";

export function summary({ view, read }) {
  return view.region({
    uses: FILTERS,
    load: (query, signal) => read("", {}, signal),
    draw: (score) => element("div.page", element("div.scores", tiles(score)), stakes(score)),
  });
}

function tiles(score) {
  const evidence = [
    intervalBar(score),
    element("p", score.n ? `${keptOf(score)} kept` : "No orders yet", `; 95% interval ${range(score.interval)}.`),
  ];
  return Object.entries(SCORES).map(([name, line]) =>
    element(
      "section.card",
      { "aria-label": capital(name) },
      element("h2", capital(name)),
      element("p.score", scoreText(name, score)),
      name === "trust" && evidence,
      aside(line),
    ),
  );
}

function stakes(score) {
  const { name, role } = score;
  const open = link(ordersHref({ party: name, role, state: "open" }), plural(score.open_orders, "order"));
  const overdue = element(score.overdue_orders ? "span.alarm" : "span", money(score.overdue_value));
  const sellers = {
    "Fees paid": [money(score.fees_paid), "what the record cost"],
    Open: [money(score.open_value), ["in ", open]],
    Overdue: [overdue, `in ${plural(score.overdue_orders, "order")}`],
  };
  return element(
    "section.card",
    { "aria-label": "The whole record" },
    figures({
      Counterparties: [count(score.counterparties), "in all segments"],
      ...(role === "seller" ? sellers : {}),
      "Called off": [count(score.call_offs), "by agreement"],
    }),
    element(
      "details",
      element("summary", "Check this without trusting the node"),
      aside("This checks the counts, trust and guarded against the validators' signatures and your copy of the genesis."),
      copyable(verifyCommand(score), "command"),
    ),
  );
}

function verifyCommand({ address, role, category, band }) {
  const words = ["keptword", "trust", address, "--node", new URL(".", location.href).href.slice(0, -1), "--role", role];
  if (category !== null) words.push(`--category=${category}`);
  if (band !== null) words.push("--band", String(band));
  return [...words, "--verify", "--genesis", "genesis.json"].map(shellWord).join(" ");
}

/** A category's name must stay one word when pasted into a POSIX shell. */
const shellWord = (word) => (/^[\w.:/=-]+$/.test(word) ? word : `'${word.replaceAll("'", `'"'"'`)}'`);
