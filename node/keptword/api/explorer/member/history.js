// How a member's trust has moved.

import { trustLine } from "../charts/trust-line.js";
import { card } from "../parts/layout.js";
import { FILTERS, noOutcomes } from "./record.js";

export function historyCard({ view, read }) {
  return card(
    "Trust over time",
    view.region({
      uses: FILTERS,
      load: (query, signal) => read("/epochs", {}, signal),
      draw: (series) => (series.epochs.length ? trustLine(series) : noOutcomes()),
    }),
  );
}
