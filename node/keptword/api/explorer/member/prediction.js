// How many of its next orders a member will keep.

import { distributionBars } from "../charts/distribution.js";
import { controls, input } from "../parts/controls.js";
import { count, plural } from "../parts/format.js";
import { aside, card, figures } from "../parts/layout.js";
import { FILTERS } from "./record.js";

const USUAL_ORDERS = "100";

export function predictionCard({ view, read }) {
  return card(
    "Prediction",
    aside("What the record implies for the orders to come, if nothing changes."),
    controls("Prediction", input(view, "m", "Orders ahead", { inputmode: "numeric" }, USUAL_ORDERS)),
    view.region({
      uses: [...FILTERS, "m"],
      load: ({ m = USUAL_ORDERS }, signal) => read("/prediction", { m, distribution: true }, signal),
      draw: (prediction) => [
        figures({
          "Expected to keep": [
            count(Number(prediction.expected_successes.toFixed(1))),
            `of the next ${plural(prediction.m, "order")}`,
          ],
          "Likely range": [prediction.interval.map(count).join(" to "), "the central 95%"],
        }),
        distributionBars(prediction),
      ],
    }),
  );
}
