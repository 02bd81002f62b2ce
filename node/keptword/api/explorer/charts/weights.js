// The weight that a discount gives each epoch, coloured by what happened in it.

import { keptOf, percent } from "../parts/format.js";
import { bar, epochStart, legend, levels, plot, roundStep, scale, ticks } from "./plot.js";

export function weightBars({ first_epoch, weights }, { epochs, epoch_seconds }) {
  const outcomes = new Map(epochs.map((each) => [each.epoch, each]));
  const when = (epoch) => epochStart(epoch, epoch_seconds);
  const domain = [first_epoch, first_epoch + weights.length];

  function draw(frame) {
    const step = roundStep(Math.max(...weights) / 2);
    const y = scale([0, 2 * step], [frame.bottom, frame.top]);
    const bars = weights.map((weight, index) => {
      const epoch = first_epoch + index;
      const { n, k } = outcomes.get(epoch) ?? {};
      if (!n) return bar("empty", frame.x, epoch, y(weight), frame.bottom);
      const split = y((weight * k) / n);
      return [bar("kept", frame.x, epoch, split, frame.bottom), bar("failed", frame.x, epoch, y(weight), split)];
    });
    const format = (share) => percent(share, step < 0.01 ? 1 : 0);
    return [levels(frame, y, [0, step, 2 * step], format), bars, ticks(frame, domain, when)];
  }

  function describe(index) {
    const outcome = outcomes.get(first_epoch + index);
    const happened = outcome ? `${keptOf(outcome)} kept` : "no orders";
    return `Epoch of ${when(first_epoch + index)}: weight ${percent(weights[index])}, ${happened}.`;
  }

  const points = weights.map((_, index) => first_epoch + index + 0.5);
  return [
    legend({ kept: "Kept", failed: "Failed", empty: "No orders, which pulls towards 50%" }),
    plot({ label: "Weight by epoch", height: 150, domain, points, draw, describe }),
  ];
}
