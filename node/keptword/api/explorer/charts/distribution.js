// The chance of each number of kept orders among the next m.

import { count, percent } from "../parts/format.js";
import { bar, legend, levels, numberTicks, plot, roundStep, scale } from "./plot.js";

const MAX_BARS = 200;
const VISIBLE_SHARE_OF_PEAK = 0.002;
const FEW_ORDERS = 20;

export function distributionBars({ m, distribution, interval: [low, high] }) {
  const peak = Math.max(...distribution);
  const isVisible = (chance) => m <= FEW_ORDERS || chance > VISIBLE_SHARE_OF_PEAK * peak;
  const [first, last] = [distribution.findIndex(isVisible), distribution.findLastIndex(isVisible)];
  // Beyond one bar a pixel, each bar stands for its neighbours too.
  const stride = Math.ceil((last - first + 1) / MAX_BARS);
  const points = Array.from(
    { length: Math.floor((last - first) / stride) + 1 },
    (_, index) => first + index * stride,
  );

  function draw(frame) {
    const step = Math.min(roundStep(peak / 2), 0.5);
    const y = scale([0, 2 * step], [frame.bottom, frame.top]);
    const slot = (index) => frame.x(first + (index - 0.5) * stride);
    const digits = Math.max(0, -Math.floor(Math.log10(100 * step)));
    return [
      levels(frame, y, [0, step, 2 * step], (share) => percent(share, digits)),
      points.map((kept, index) =>
        bar(kept >= low && kept <= high ? "kept" : "empty", slot, index, y(distribution[kept]), frame.bottom),
      ),
      numberTicks(frame, [first, last]),
    ];
  }

  function describe(index) {
    const kept = points[index];
    const atLeast = distribution.slice(kept).reduce((sum, chance) => sum + chance);
    const exactly = percent(distribution[kept]);
    return `Exactly ${count(kept)} of ${count(m)} kept: ${exactly}. At least that many: ${percent(kept ? atLeast : 1)}.`;
  }

  const likeliest = Math.round((distribution.indexOf(peak) - first) / stride);
  const domain = [first - stride / 2, points.at(-1) + stride / 2];
  return [
    legend({ kept: "Central 95%", empty: "Less likely" }),
    plot({
      label: "Chance by number of orders kept",
      height: 150,
      domain,
      points,
      first: likeliest,
      draw,
      describe,
    }),
  ];
}
