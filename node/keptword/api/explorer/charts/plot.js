// What the charts share: drawing at the size that they really have, axes, and reading values by pointer or arrow keys.

import { element, shape } from "../parts/dom.js";
import { count, day } from "../parts/format.js";

const MARGIN = { left: 44, right: 10, top: 10, bottom: 24 };
const DATE_WIDTH_PX = 100;
const NUMBER_WIDTH_PX = 50;
const CHARACTER_WIDTH_PX = 6.5;

/** A function that maps the first range onto the second. */
export function scale([low, high], [start, end]) {
  return (value) => start + ((value - low) / (high - low)) * (end - start);
}

/**
 * - `height` is the least; the chart grows to fill its card.
 * - `domain` is the range of x, and `points` the x of each value that can be read, in order.
 * - `draw({x, left, right, top, bottom})` gives the shapes, and `describe(index)` a point in words.
 */
export function plot({ label, height, domain, points, first = points.length - 1, draw, describe }) {
  const picture = shape("svg", { "aria-hidden": "true" });
  const canvas = element("div.canvas", { "--height": `${height}px` }, picture);
  const cursor = shape("line.cursor", { y1: MARGIN.top });
  const readout = element("p.readout", { "aria-hidden": "true" });
  let x = () => 0;
  let current;

  function point(index) {
    current = Math.max(0, Math.min(points.length - 1, index));
    for (const end of ["x1", "x2"]) cursor.setAttribute(end, x(points[current]));
    readout.textContent = chart.ariaValueText = describe(current);
    chart.ariaValueNow = current;
  }

  function onPointer(event) {
    const offset = event.clientX - picture.getBoundingClientRect().left;
    const distance = (index) => Math.abs(x(points[index]) - offset);
    point(points.reduce((best, _, index) => (distance(index) < distance(best) ? index : best), 0));
  }

  function onKey(event) {
    const stride = Math.ceil(points.length / 10);
    const steps = {
      ArrowLeft: -1,
      ArrowRight: 1,
      PageDown: -stride,
      PageUp: stride,
      Home: -Infinity,
      End: Infinity,
    };
    if (!(event.key in steps) || event.altKey || event.metaKey) return;
    event.preventDefault();
    point(current + steps[event.key]);
  }

  // As a slider, a screen reader speaks each value while the arrow keys move along the chart.
  const slider = { role: "slider", tabindex: 0, "aria-valuemin": 0, "aria-valuemax": points.length - 1 };
  const listeners = { onpointermove: onPointer, onpointerdown: onPointer, onkeydown: onKey };
  const chart = element("div.plot", { "aria-label": label, ...slider, ...listeners }, canvas, readout);
  point(first);

  new ResizeObserver(([{ contentRect: size }], observer) => {
    if (!canvas.isConnected) return observer.disconnect();
    const frame = { ...MARGIN, right: size.width - MARGIN.right, bottom: size.height - MARGIN.bottom };
    if (frame.right <= frame.left) return;
    x = scale(domain, [frame.left, frame.right]);
    picture.replaceChildren(shape("g", draw({ x, ...frame })), cursor);
    cursor.setAttribute("y2", frame.bottom);
    point(current);
  }).observe(canvas);
  return chart;
}

/** Level lines at `values`, labelled on the left. */
export function levels({ left, right }, y, values, format) {
  return values.map((value) => [
    shape("line.grid", { x1: left, x2: right, y1: y(value), y2: y(value) }),
    shape("text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, format(value)),
  ]);
}

/** Labels under the chart, at as many round numbers from `low` to `high` as there is room for. */
export function numberTicks(frame, [low, high]) {
  const step = Math.max(1, roundStep(((high - low) * NUMBER_WIDTH_PX) / (frame.right - frame.left)));
  return ticks(frame, Math.ceil(low / step) * step, high, step, count);
}

export function epochTicks(frame, [first, end], epochSeconds) {
  const step = Math.ceil(((end - first) * DATE_WIDTH_PX) / (frame.right - frame.left));
  return ticks(frame, first, end, step, (epoch) => epochStart(epoch, epochSeconds));
}

function ticks({ x, right, bottom }, low, high, step, format) {
  const labels = [];
  for (let value = low; value <= high; value += step) {
    const text = format(value);
    const fits = x(value) + (CHARACTER_WIDTH_PX * text.length) / 2 <= right + MARGIN.right;
    if (fits) labels.push(shape("text", { x: x(value), y: bottom + 17, "text-anchor": "middle" }, text));
  }
  return labels;
}

/** The least of 1, 2, 5, 10, 20, ... (or their tenths) that is not below `least`. */
export function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least || 1));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

/** A bar that stands for one unit of x, from `start`. */
export function bar(kind, x, start, top, bottom) {
  const slot = x(start + 1) - x(start);
  const width = slot > 4 ? Math.min(slot - 1.5, 48) : Math.max(slot, 1);
  return shape(`rect.${kind}`, {
    x: x(start) + (slot - width) / 2,
    width,
    y: top,
    height: Math.max(0, bottom - top),
  });
}

/** When an epoch starts. Epochs shorter than a day need the time too. */
export function epochStart(epoch, epochSeconds) {
  const start = epoch * epochSeconds;
  if (epochSeconds >= 86_400) return day(start);
  return `${day(start).slice(0, -5)} ${new Date(1000 * start).toISOString().slice(11, 16)}`;
}

export function legend(entries) {
  const keys = Object.entries(entries).map(([kind, text]) => element("li", element(`i.${kind}`), text));
  return element("ul.legend", { "aria-hidden": "true" }, keys);
}
