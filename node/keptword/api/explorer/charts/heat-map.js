// Trust by category and price band. Each cell is a link that narrows the page to its segment.

import { element } from "../parts/dom.js";
import { bandName, count, keptOf, percent, range } from "../parts/format.js";
import { aside } from "../parts/layout.js";

const ORDERS_FOR_HALF_COLOUR = 3;
const ROWS_IN_SIGHT = 6;

/** `hrefOf(category, band)` is a cell's link, and `isChosen(category, band)` whether the page shows just that. */
export function heatMap(segments, edges, hrefOf, isChosen) {
  const bands = Array.from({ length: edges.length + 1 }, (_, band) => band);
  const orders = (row) => row.reduce((sum, { n }) => sum + n, 0);
  const rows = [...Map.groupBy(segments, ({ category }) => category)].sort(
    ([, a], [, b]) => orders(b) - orders(a),
  );

  function cell(category, band, segment) {
    if (!segment) return element("td.none", element("span.spoken", "No orders"));
    const { trust, interval, n } = segment;
    const attributes = {
      href: hrefOf(category, band),
      "aria-current": isChosen(category, band) && "true",
      title: `95% interval: ${range(interval)}`,
      ...colour(trust, n),
    };
    return element(
      "td",
      element("a", attributes, element("b", percent(trust, 0)), " ", element("small", keptOf(segment))),
    );
  }

  const heads = bands.map((band) => element("th", { scope: "col" }, bandName(band, edges)));
  const body = rows.map(([category, row]) =>
    element(
      "tr",
      element(
        "th",
        { scope: "row" },
        element(
          "a.name",
          { href: hrefOf(category, null), "aria-current": isChosen(category, null) && "true" },
          breakable(category),
        ),
      ),
      bands.map((band) =>
        cell(
          category,
          band,
          row.find((segment) => segment.band === band),
        ),
      ),
    ),
  );
  return [
    element(
      "p.heat-key",
      { "aria-hidden": "true" },
      "Less trust",
      element("i"),
      "More trust. Faint: few orders.",
    ),
    element(
      "div.scrolls.heat",
      element(
        "table",
        { "aria-label": "Trust by category and price band" },
        element("thead", element("tr", element("th", { scope: "col" }, "Category"), heads)),
        element("tbody", body),
      ),
    ),
    rows.length > ROWS_IN_SIGHT &&
      aside(`${count(rows.length)} categories, the busiest first. Scroll for the rest.`),
  ];
}

/** Lets a name like home_and_garden wrap between its words. */
const breakable = (name) => name.split(/(?<=_)/).map((word) => [word, element("wbr")]);

/** The scale turns at 3/4, not 1/2, because a seller who keeps every second order is no middling one. */
function colour(trust, n) {
  const strength = n / (n + ORDERS_FOR_HALF_COLOUR);
  const isHigh = trust >= 0.75;
  const reach = Math.min(1, Math.abs(trust - 0.75) / (isHigh ? 0.25 : 0.4));
  return {
    "--end": isHigh ? "var(--heat-high)" : "var(--heat-low)",
    "--reach": `${100 * reach}%`,
    "--strength": `${100 * strength}%`,
  };
}
