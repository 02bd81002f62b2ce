// Trust when recent epochs count for more, under both schemes side by side.

import { chain } from "../app/live.js";
import { weightBars } from "../charts/weights.js";
import { choice, controls, input } from "../parts/controls.js";
import { duration, percent } from "../parts/format.js";
import { aside, card, figures } from "../parts/layout.js";
import { FILTERS } from "./record.js";

const USUAL_HALF_LIFE = "4";
const USUAL_WEIGHTS = "0.1, 0.1, 0.1, 0.1, 0.1, 0.5";
const WAYS = [
  ["half_life", "Half-life"],
  ["weights", "Weights"],
];

export function discountCard({ view, read }) {
  const halfLife = [
    input(view, "half_life", "Half-life in epochs", { inputmode: "decimal" }, USUAL_HALF_LIFE),
    input(view, "half_life", "Shorter or longer", { type: "range", min: 0.5, max: 52, step: 0.5 }, USUAL_HALF_LIFE),
  ];
  const weights = input(view, "weights", "Weights, oldest epoch first", {}, USUAL_WEIGHTS);
  view.watch(({ weigh }) => {
    weights.hidden = weigh !== "weights";
    for (const field of halfLife) field.hidden = !weights.hidden;
  });

  function load({ weigh, half_life = USUAL_HALF_LIFE, weights = USUAL_WEIGHTS }, signal) {
    const weighting = weigh === "weights" ? { weights } : { half_life };
    const scores = ["pooled", "averaged"].map((discount) => read("", { discount, ...weighting }, signal));
    return Promise.all([...scores, read("/epochs", {}, signal)]);
  }

  return card(
    "Discounting the past",
    aside(`An epoch lasts ${duration(chain.status.epoch_seconds)}. The last weight is that of the current one.`),
    controls("Discount", choice(view, "weigh", "Weigh by", WAYS, "half_life"), halfLife, weights),
    view.region({ uses: [...FILTERS, "weigh", "half_life", "weights"], load, draw }),
  );
}

function draw([pooled, averaged, series]) {
  return [
    figures({
      Pooled: [percent(pooled.discounted), "busy epochs say more"],
      Averaged: [percent(averaged.discounted), "epochs say the same"],
      Undiscounted: [percent(pooled.trust), "nothing fades"],
    }),
    weightBars(pooled.discount, series),
  ];
}
