// The weight that a discount gives each epoch, coloured by what happened in it.

import { keptOf, percent } from "../parts/format.js";
import { bar, epochStart, epochTicks, legend, levels, plot, roundStep, scale } from "./plot.js";

const FEW_EPOCHS = 12;
const VISIBLE_SHARE_OF_PEAK = 0.005;

export function weightBars(discount, { epochs, epoch_seconds }) {
  // A short half-life leaves years of weights that are too small to see.
  const least = VISIBLE_SHARE_OF_PEAK * Math.max(...discount.weights);
  const firstVisible = discount.weights.findIndex((weight) => weight >= least);
  const skipped = Math.max(0, Math.min(firstVisible, discount.weights.length - FEW_EPOCHS));
  const weights = discount.weights.slice(skipped);
  const firstEpoch = discount.first_epoch + skipped;
  const outcomes = new Map(epochs.map((each) => [each.epoch, each]));
  const when = (epoch) => epochStart(epoch, epoch_seconds);
  const domain = [firstEpoch, firstEpoch + weights.length];

  function draw(frame) {
    const step = roundStep(Math.max(...weights) / 2);
    const y = scale([0, 2 * step], [frame.bottom, frame.top]);
    const bars = weights.map((weight, index) => {
      const epoch = firstEpoch + index;
      const { n, k } = outcomes.get(epoch) ?? {};
      if (!n) return bar("empty", frame.x, epoch, y(weight), frame.bottom);
      const split = y((weight * k) / n);
      return [
        bar("kept", frame.x, epoch, split, frame.bottom),
        bar("failed", frame.x, epoch, y(weight), split),
      ];
    });
    const format = (share) => percent(share, step < 0.01 ? 1 : 0);
    return [levels(frame, y, [0, step, 2 * step], format), bars, epochTicks(frame, domain, epoch_seconds)];
  }

  function describe(index) {
    const outcome = outcomes.get(firstEpoch + index);
    const happened = outcome ? `${keptOf(outcome)} kept` : "no orders";
    return `Epoch of ${when(firstEpoch + index)}: weight ${percent(weights[index])}, ${happened}.`;
  }

  const points = weights.map((_, index) => firstEpoch + index + 0.5);
  return [
    legend({ kept: "Kept", failed: "Failed", empty: "No orders, which pulls towards 50%" }),
    plot({ label: "Weight by epoch", height: 150, domain, points, draw, describe }),
  ];
}
