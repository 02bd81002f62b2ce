// A member's record in one sentence and one number, and further down the other scores and how to check them.

import { chain } from "../app/live.js";
import { intervalBar, scoreBar } from "../charts/interval.js";
import { element, replaceKeepingPlace } from "../parts/dom.js";
import { bandName, keptOf, plural, range } from "../parts/format.js";
import { aside, card, copyable } from "../parts/layout.js";
import { recordInWords, SCORES, SHORT_RECORD, scoreText } from "../parts/scores.js";
import { FILTERS } from "./record.js";

/** Two elements, filled from one answer. */
export function summary({ view, read }) {
  const others = element("div.page");
  const verdict = view.region({
    uses: FILTERS,
    load: (query, signal) => read("", { guarded_method: 2 }, signal),
    draw(score) {
      replaceKeepingPlace(others, [element("div.scores", otherScores(score)), howToVerify(score)]);
      return drawVerdict(score);
    },
  });
  return { verdict, others };
}

function drawVerdict(score) {
  const { n, role, category, band, overdue_orders, imported } = score;
  const scope = [
    role !== "seller" && ` as ${role}`,
    category !== null && [" in ", element("bdi", category)],
    band !== null && ` priced ${bandName(band, chain.status.band_edges)}`,
  ];
  const cautions = [
    n > 0 && n < SHORT_RECORD && "This record is short, so it says little.",
    overdue_orders > 0 && `${plural(overdue_orders, "order is", "orders are")} overdue now.`,
  ].filter(Boolean);
  return element(
    "section.card.verdict",
    { "aria-label": "In short" },
    element(
      "div",
      element("p.headline", recordInWords(score), scope, "."),
      cautions.length > 0 && element("p.caution", cautions.join(" ")),
      imported.n > 0 && aside("There is also imported history, which is shown apart below."),
    ),
    element(
      "div",
      element("p", element("span.score", scoreText("guarded", score)), " guarded score, out of 1"),
      scoreBar(score.guarded),
      aside("Compare by this number. A newcomer has 0.333, and passing 0.5 takes many customers and weeks."),
    ),
  );
}

function otherScores(score) {
  const tile = (title, figure, line, evidence) =>
    card(title, element("div.score-row", element("p.score", figure), evidence), aside(line));
  const evidence = element(
    "div",
    intervalBar(score),
    element("small", score.n ? `${keptOf(score)} kept` : "No orders yet"),
    element("small", `95% interval: ${range(score.interval)}`),
  );
  return [
    tile("Forecast", scoreText("forecast", score), SCORES.forecast),
    tile("Trust", scoreText("trust", score), SCORES.trust, evidence),
    score.imported.n > 0 &&
      tile(
        "Imported history",
        `${keptOf(score.imported)} kept`,
        "Orders from before this chain. They rest on the admins' word, and only the forecast counts them.",
      ),
  ];
}

function howToVerify(score) {
  return element(
    "details",
    element("summary", "Check this without trusting the node"),
    aside(
      "This checks the counts, trust and guarded against the validators' signatures and your own genesis file.",
    ),
    element("p", copyable(verifyCommand(score), "command")),
  );
}

function verifyCommand({ address, role, category, band }) {
  const words = [
    "keptword",
    "trust",
    address,
    "--node",
    new URL(".", location.href).href.slice(0, -1),
    "--role",
    role,
  ];
  if (category !== null) words.push(`--category=${category}`);
  if (band !== null) words.push("--band", String(band));
  return [...words, "--verify", "--genesis", "genesis.json"].map(shellWord).join(" ");
}

/** A category's name must stay one word when pasted into a POSIX shell. */
const shellWord = (word) => (/^[\w.:/=-]+$/.test(word) ? word : `'${word.replaceAll("'", `'"'"'`)}'`);
