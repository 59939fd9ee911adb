// An audit's curve: the current at each level, with the levels of its findings marked.

import { make } from "./dom.js";
import { figure, roundUp } from "./format.js";
import { Pen } from "./pen.js";

const HEIGHT_PX = 250;
const [TOP_PX, BOTTOM_PX] = [30, HEIGHT_PX - 34];
const TICK_PX = 70;
const DOTTED_LEVELS = 70; // up to this many, each level gets a dot

export class Curve {
  #element;
  #canvas = make("canvas");
  #points;
  #findings;
  #inks;

  constructor(element, points, findings) {
    this.#element = element;
    this.#points = points.toSorted((a, b) => a.level - b.level);
    this.#findings = findings.filter((each) => each.severity !== "note");
    element.append(this.#canvas);
    element.onpointermove = ({ offsetX }) => this.draw(this.#inks, offsetX);
    element.onpointerleave = () => this.draw(this.#inks);
  }

  /** The pen's axis holds levels here, in place of nanoseconds. */
  draw(inks, pointerX = null) {
    this.#inks = inks;
    const points = this.#points;
    const [first, last, width] = [points[0].level, points.at(-1).level, this.#element.clientWidth];
    const marginLevels = Math.max(last - first, 1) / 80;
    const frame = { width, left: 64, right: width - 10, leftNs: first - marginLevels };
    frame.spanNs = last - first + 2 * marginLevels;
    const pen = new Pen(this.#canvas, HEIGHT_PX, frame, inks);
    const peakMa = points.reduce((peak, each) => Math.max(peak, each.current_ma), 0) || 1;
    const stepMa = roundUp(peakMa / 5);
    const steps = Math.ceil(peakMa / stepMa - 1e-3);
    const y = (ma) => BOTTOM_PX - ((BOTTOM_PX - TOP_PX) * ma) / (steps * stepMa);
    const at = (point) => [pen.x(point.level), y(point.current_ma)];
    for (let step = 0; step <= steps; step++) {
      const lineY = Math.round(y(step * stepMa));
      pen.box(pen.left, lineY, pen.right - pen.left, 1, step ? inks.grid : inks.line);
      pen.text(`${figure(step * stepMa)} mA`, pen.left - 6, lineY, inks.quiet, "right");
    }
    paintLevels(pen, first, last);
    pen.line(points.map(at), inks.accent, 1.5);
    if (points.length <= DOTTED_LEVELS)
      for (const point of points) dot(pen, at(point), 2, inks.accent);
    this.#paintFindings(pen, at);
    if (pointerX === null) return;
    const away = (point) => Math.abs(pen.x(point.level) - pointerX);
    const point = points.reduce((best, each) => (away(each) < away(best) ? each : best));
    dot(pen, at(point), 3, inks.text);
    const text = `level ${point.level}: ${figure(point.current_ma)} mA`;
    pen.tag(text, pen.x(point.level), HEIGHT_PX - 9, inks.text);
  }

  /** A dot on each level of a finding, and its name above the plot. Errors are drawn last. */
  #paintFindings(pen, at) {
    const byLevel = new Map(this.#points.map((each) => [each.level, each]));
    const checks = new Map();
    for (const { check, severity, levels } of this.#findings) {
      const found = levels.map((level) => byLevel.get(level)).filter(Boolean);
      if (found.length)
        checks.set(check, [severity, [...(checks.get(check)?.[1] ?? []), ...found]]);
    }
    const marked = [...checks].sort(([, [a]], [, [b]]) => (a === "error") - (b === "error"));
    for (const [, [severity, found]] of marked)
      for (const point of found) dot(pen, at(point), found.length > 40 ? 2 : 4, pen.inks[severity]);
    let x = pen.left + 5;
    for (const [check, [severity]] of marked.toReversed()) {
      if (x + 9 + pen.measure(check) > pen.right) break;
      dot(pen, [x, 12], 4, pen.inks[severity]);
      pen.text(check, x + 9, 12, pen.inks[severity]);
      x += pen.measure(check) + 28;
    }
    this.#element.dataset.marked = marked.flatMap(([, [, found]]) => found).length;
  }
}

/** The ticks are powers of two where the range is one, as most drivers' ranges are. */
function paintLevels(pen, first, last) {
  const least = Math.max(TICK_PX * pen.nsPerPx, 1);
  const isBinary = [last, last + 1].some((each) => Number.isInteger(Math.log2(each)));
  const step = isBinary ? 2 ** Math.ceil(Math.log2(least)) : roundUp(least);
  const levels = [last];
  for (let level = Math.ceil(first / step) * step; level <= last - least / 2; level += step)
    levels.push(level);
  for (const level of levels) {
    pen.box(Math.round(pen.x(level)), BOTTOM_PX, 1, 4, pen.inks.quiet);
    pen.text(String(level), pen.x(level), BOTTOM_PX + 13, pen.inks.quiet, "center");
  }
  pen.text("level", pen.left - 6, BOTTOM_PX + 13, pen.inks.quiet, "right");
}

function dot(pen, [x, y], radius, ink) {
  const path = new Path2D();
  path.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fill(path, ink);
}
