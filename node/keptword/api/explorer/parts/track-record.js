// How well the forecast has done on this chain, so that a visitor can judge whether to rely on it.

import { get } from "../app/api.js";
import { plural } from "./format.js";
import { aside, card, figures } from "./layout.js";

const MODELS = {
  forecast: ["Forecast", "learned on this chain"],
  market: ["Market's rate", "the same for everyone"],
  laplace: ["Trust", "each member's plain record"],
};

export function trackRecordCard(view) {
  return card(
    "How well the forecast has done",
    view.region({
      uses: ["role"],
      load: ({ role }, signal) => get("forecast", { role }, signal),
      draw,
    }),
  );
}

function draw({ orders, models }) {
  if (!orders) return aside("No order that was forecast has an outcome yet.");
  const rows = Object.entries(MODELS).map(([name, [title, note]]) => [
    title,
    [models[name].log_loss.toFixed(3), note],
  ]);
  return [
    aside(
      `The log-loss over ${plural(orders, "order")}, each predicted before its outcome was known. ` +
        "Lower is better, and always saying one half would give 0.693.",
    ),
    figures(Object.fromEntries(rows)),
  ];
}
