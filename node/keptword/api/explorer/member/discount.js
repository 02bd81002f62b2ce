// Trust when recent epochs count for more, under both schemes side by side.

import { chain } from "../app/live.js";
import { weightBars } from "../charts/weights.js";
import { choice, controls, input } from "../parts/controls.js";
import { count, duration, percent } from "../parts/format.js";
import { aside, card, figures } from "../parts/layout.js";
import { link } from "../parts/links.js";
import { FILTERS } from "./record.js";

const USUAL_HALF_LIFE = "4";
const USUAL_WEIGHTS = "0.1, 0.1, 0.1, 0.1, 0.1, 0.5";
const QUIET_EPOCHS_NOTED = 4;
const SCHEMES = ["pooled", "averaged"];
const ENDS = [
  ["now", "Now"],
  ["last", "At the last order"],
];
const WAYS = [
  ["half_life", "Half-life"],
  ["weights", "Weights"],
];

export function discountCard({ view, read }) {
  const halfLife = [
    input(view, "half_life", "Half-life in epochs", { inputmode: "decimal" }, USUAL_HALF_LIFE),
    input(
      view,
      "half_life",
      "Shorter or longer",
      { type: "range", min: 0.5, max: 52, step: 0.5 },
      USUAL_HALF_LIFE,
    ),
  ];
  const weights = input(view, "weights", "Weights, oldest epoch first", {}, USUAL_WEIGHTS);
  view.watch(({ weigh }) => {
    weights.hidden = weigh !== "weights";
    for (const field of halfLife) field.hidden = !weights.hidden;
  });

  async function load({ weigh, until, half_life = USUAL_HALF_LIFE, weights = USUAL_WEIGHTS }, signal) {
    const series = await read("/epochs", {}, signal);
    const weighting = weigh === "weights" ? { weights } : { half_life };
    const to_epoch = until === "last" ? series.epochs.at(-1)?.epoch : null;
    const scores = SCHEMES.map((discount) => read("", { discount, to_epoch, ...weighting }, signal));
    return [series, ...(await Promise.all(scores))];
  }

  return card(
    "Discounting the past",
    aside(`Trust when recent epochs count for more. An epoch lasts ${duration(chain.status.epoch_seconds)}.`),
    controls(
      "What is discounted",
      choice(view, "weigh", "Weigh by", WAYS, "half_life"),
      choice(view, "until", "Ending", ENDS, "now"),
    ),
    controls("How steeply", halfLife, weights),
    view.region({
      uses: [...FILTERS, "weigh", "until", "half_life", "weights"],
      load,
      draw: (answers) => draw(view, ...answers),
    }),
  );
}

function draw(view, series, pooled, averaged) {
  const { last_epoch } = pooled.discount;
  const quietEpochs = last_epoch - (series.epochs.at(-1)?.epoch ?? last_epoch);
  return [
    figures({
      Pooled: [percent(pooled.discounted), "busy epochs count more"],
      Averaged: [percent(averaged.discounted), "busy or quiet alike"],
      Undiscounted: [percent(pooled.trust), "nothing fades"],
    }),
    quietEpochs >= QUIET_EPOCHS_NOTED &&
      aside(
        `The last ${count(quietEpochs)} epochs had no orders, so both schemes drift to 50%. `,
        link(view.href({ until: "last" }), "End at the last order"),
        " to see its form then.",
      ),
    weightBars(pooled.discount, series),
  ];
}
