// What the charts share: drawing at the size that they really have, axes, and reading values by pointer or arrow keys.

import { element, shape } from "../parts/dom.js";
import { day } from "../parts/format.js";

const MARGIN = { left: 44, right: 10, top: 10, bottom: 24 };
const LABEL_WIDTH_PX = 110;

/** A function that maps the first range onto the second. */
export const scale = ([low, high], [start, end]) => (value) => start + ((value - low) / (high - low)) * (end - start);

/**
 * - `domain` is the range of x, and `points` the x of each value that can be read, in order.
 * - `draw({x, left, right, top, bottom})` gives the shapes, and `describe(index)` a point in words.
 */
export function plot({ label, height, domain, points, first = points.length - 1, draw, describe }) {
  const picture = shape("svg", { height, "aria-hidden": "true" });
  const cursor = shape("line.cursor", { y1: MARGIN.top, y2: height - MARGIN.bottom });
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
    const steps = { ArrowLeft: -1, ArrowRight: 1, PageDown: -stride, PageUp: stride, Home: -Infinity, End: Infinity };
    if (!(event.key in steps) || event.altKey || event.metaKey) return;
    event.preventDefault();
    point(current + steps[event.key]);
  }

  // As a slider, a screen reader speaks each value while the arrow keys move along the chart.
  const slider = { role: "slider", tabindex: 0, "aria-label": label, "aria-valuemin": 0, "aria-valuemax": points.length - 1 };
  const listeners = { onpointermove: onPointer, onpointerdown: onPointer, onkeydown: onKey };
  const chart = element("div.plot", { ...slider, ...listeners }, picture, readout);
  point(first);

  new ResizeObserver(([{ contentRect }], observer) => {
    if (!picture.isConnected) return observer.disconnect();
    const frame = { left: MARGIN.left, right: contentRect.width - MARGIN.right, top: MARGIN.top, bottom: height - MARGIN.bottom };
    if (frame.right <= frame.left) return;
    x = scale(domain, [frame.left, frame.right]);
    picture.replaceChildren(shape("g", draw({ x, ...frame })), cursor);
    for (const end of ["x1", "x2"]) cursor.setAttribute(end, x(points[current]));
  }).observe(picture);
  return chart;
}

/** Level lines at `values`, labelled on the left. */
export function levels({ left, right }, y, values, format) {
  return values.map((value) => [
    shape("line.grid", { x1: left, x2: right, y1: y(value), y2: y(value) }),
    shape("text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, format(value)),
  ]);
}

/** Labels under the chart, at as many whole numbers from `low` to `high` as there is room for. */
export function ticks({ x, left, right, bottom }, [low, high], format, labelWidthPx = LABEL_WIDTH_PX) {
  const step = Math.max(1, roundStep((high - low) / Math.max(1, (right - left) / labelWidthPx)));
  const labels = [];
  for (let value = Math.ceil(low / step) * step; value <= high; value += step) {
    const text = format(value);
    const halfWidthPx = 3.5 * text.length;
    const position = Math.min(x(value), right + MARGIN.right - halfWidthPx);
    labels.push(shape("text", { x: position, y: bottom + 17, "text-anchor": "middle" }, text));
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
  return shape(`rect.${kind}`, { x: x(start) + (slot - width) / 2, width, y: top, height: Math.max(0, bottom - top) });
}

/** When an epoch starts. Epochs shorter than a day need the time too. */
export function epochStart(epoch, epochSeconds) {
  const start = epoch * epochSeconds;
  return epochSeconds >= 86_400 ? day(start) : `${day(start).slice(0, -5)} ${new Date(1000 * start).toISOString().slice(11, 16)}`;
}

export function legend(entries) {
  const keys = Object.entries(entries).map(([kind, text]) => element("li", element(`i.${kind}`), text));
  return element("ul.legend", { "aria-hidden": "true" }, keys);
}
