// A member's three scores, and how to check them.

import { intervalBar } from "../charts/interval.js";
import { element } from "../parts/dom.js";
import { capital, keptOf, range } from "../parts/format.js";
import { aside, card, copyable } from "../parts/layout.js";
import { SCORES, scoreText } from "../parts/scores.js";
import { FILTERS } from "./record.js";

export function summary({ view, read }) {
  return view.region({
    uses: FILTERS,
    load: (query, signal) => read("", {}, signal),
    draw: (score) => [element("div.scores", tiles(score)), ...importedCard(score), howToVerify(score)],
  });
}

function tiles(score) {
  const evidence = element(
    "div",
    intervalBar(score),
    element("small", score.n ? `${keptOf(score)} kept` : "No orders yet"),
    element("small", `95% interval: ${range(score.interval)}`),
  );
  return Object.entries(SCORES).map(([name, line]) => {
    const figure = element("p.score", scoreText(name, score));
    return card(capital(name), element("div.score-row", figure, name === "trust" && evidence), aside(line));
  });
}

function importedCard({ imported }) {
  if (!imported.n) return [];
  const source = aside(
    "The admins vouch for these earlier orders, which the escrow never saw. They count in forecast, and in no other figure here.",
  );
  return [card("Imported history", element("p", `${keptOf(imported)} kept`), source)];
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
