// Where a member is good: every segment, whatever the page is narrowed to.

import { chain } from "../app/live.js";
import { heatMap } from "../charts/heat-map.js";
import { card } from "../parts/layout.js";
import { noOutcomes } from "./record.js";

export function segmentsCard({ view, read }) {
  const isChosen = (category, band) =>
    view.query.category === category && view.query.band === band?.toString();
  // Choosing a cell a second time widens the page again.
  const hrefOf = (category, band) =>
    view.href(isChosen(category, band) ? { category: null, band: null } : { category, band });
  return card(
    "Trust by category and price",
    view.region({
      uses: ["role"],
      load: (query, signal) => read("/segments", { category: null, band: null }, signal),
      draw: ({ segments }) =>
        segments.length ? heatMap(segments, chain.status.band_edges, hrefOf, isChosen) : noOutcomes(),
    }),
  );
}
