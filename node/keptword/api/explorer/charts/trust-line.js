// Trust after each epoch with its interval, above the orders that each epoch brought.

import { shape } from "../parts/dom.js";
import { count, keptOf, percent, range } from "../parts/format.js";
import { bar, epochStart, epochTicks, legend, levels, plot, scale } from "./plot.js";

const BARS_HEIGHT_PX = 60;
const GAP_PX = 20;

export function trustLine({ epochs, epoch_seconds }) {
  const domain = [epochs[0].epoch, epochs.at(-1).epoch + 1];
  const when = (epoch) => epochStart(epoch, epoch_seconds);

  function draw(frame) {
    const { x, top, bottom } = frame;
    const y = scale([0, 1], [bottom - BARS_HEIGHT_PX - GAP_PX, top]);
    const busiest = Math.max(...epochs.map(({ n }) => n));
    const stack = scale([0, busiest], [bottom, bottom - BARS_HEIGHT_PX]);
    // A score holds until the next epoch with orders, so the lines are steps.
    const steps = (read) =>
      epochs.flatMap((each, index) =>
        [each.epoch, epochs[index + 1]?.epoch ?? domain[1]].map((end) => `${x(end)},${y(read(each))}`),
      );
    const band = [...steps((each) => each.interval[1]), ...steps((each) => each.interval[0]).reverse()];
    return [
      levels(frame, y, [0, 0.25, 0.5, 0.75, 1], (share) => percent(share, 0)),
      levels(frame, stack, [0, busiest], count),
      shape("polygon.band", { points: band.join(" ") }),
      shape("polyline.line", { points: steps((each) => each.trust).join(" ") }),
      epochs.map(({ epoch, n, k }) => [
        bar("kept", x, epoch, stack(k), bottom),
        bar("failed", x, epoch, stack(n), stack(k)),
      ]),
      epochTicks(frame, domain, epoch_seconds),
    ];
  }

  function describe(index) {
    const each = epochs[index];
    return `Epoch of ${when(each.epoch)}: ${keptOf(each)} kept. Trust after it: ${percent(each.trust)} (${range(each.interval)}).`;
  }

  const points = epochs.map(({ epoch }) => epoch + 0.5);
  return [
    legend({ line: "Trust so far", band: "95% interval", kept: "Kept in the epoch", failed: "Failed" }),
    plot({ label: "Trust by epoch", height: 260, domain, points, draw, describe }),
  ];
}
