// Draws each kind of lane. The cost of all but the light follows the screen's width.

import { cells, tone, wordings } from "./decode.js";
import { roundUp, signal } from "./format.js";
import { currentsAt, phaseNs } from "./lane.js";

const ITEMS_PER_PX = 4;
const FINEST_PERIOD_PX = 4;
const STATUS_INKS = { on: "accent", fault: "error" };

/** Each takes the pen, a row (`lane`, `top`, `bottom`, `chip`) and the bench's time. */
export const painters = {
  pin: paintPin,
  light: paintLight,
  mode: paintMode,
  i2c: paintTraffic,
  frame: paintTraffic,
};

/** Sets the top of a light row's scale. A paused view is scaled to what is on the screen. */
export function scaleLight(row, { isLive, leftNs, rightNs }) {
  const peakMa = isLive ? row.lane.peakMa : row.lane.peakBetween(leftNs, rightNs);
  const topMa = Math.max(peakMa, row.limitMa ?? 0, 0.01);
  row.fullScaleMa = topMa > 10 ? Math.ceil(topMa / 5 - 1e-3) * 5 : roundUp(topMa);
}

/** The items on the screen. Where they crowd a pixel, one that is `dense` stands for the rest. */
function* stretches(pen, lane, nowNs, itemsPerPx = ITEMS_PER_PX) {
  const endNs = Math.min(pen.rightNs, nowNs);
  let [column, inColumn] = [NaN, 0];
  for (let index = Math.max(lane.indexAt(pen.leftNs), 0); lane.times[index] <= endNs;) {
    const fromNs = Math.max(lane.times[index], pen.leftNs);
    const at = Math.floor((fromNs - pen.leftNs) / pen.nsPerPx);
    [column, inColumn] = [at, at === column ? inColumn + 1 : 0];
    const last =
      inColumn < itemsPerPx ? index : lane.indexAt(pen.leftNs + (at + 1) * pen.nsPerPx);
    const next = Math.max(last, index + 1);
    const toNs = Math.min(lane.times[next] ?? endNs, endNs);
    if (toNs >= fromNs) yield { value: lane.values[index], fromNs, toNs, dense: next > index + 1 };
    index = next;
  }
}

function paintGap(pen, { top, bottom }, fromNs, toNs) {
  const [fromX, toX] = [pen.x(fromNs), pen.x(toNs)];
  const hatch = new Path2D();
  for (let x = Math.ceil(fromX / 5) * 5; x < toX; x += 5) {
    hatch.moveTo(x, bottom);
    hatch.lineTo(Math.min(x + 5, toX), top);
  }
  pen.stroke(hatch, pen.inks.line);
  pen.fitted(["not kept"], fromX, toX, (top + bottom) / 2, pen.inks.quiet);
}

function paintPin(pen, row, nowNs) {
  const { top, bottom, lane } = row;
  const ink = pen.inks.good;
  const [trace, highs] = [new Path2D(), new Path2D()];
  const y = (level) => (level ? top : bottom) + 0.5;
  const x = (ns) => Math.round(pen.x(ns)) + 0.5;
  let joined = false;
  function hold(level, fromNs, toNs) {
    trace[joined ? "lineTo" : "moveTo"](x(fromNs), y(level));
    trace.lineTo(x(toNs), y(level));
    if (level) highs.rect(x(fromNs), top, x(toNs) - x(fromNs), bottom - top);
    joined = true;
  }
  for (const { value, fromNs, toNs, dense } of stretches(pen, lane, nowNs)) {
    const [fromX, toX] = [Math.round(pen.x(fromNs)), Math.round(pen.x(toNs))];
    if (value === null) {
      paintGap(pen, row, fromNs, toNs);
      joined = false;
    } else if (typeof value === "number") {
      hold(value, fromNs, toNs);
      if (dense) hold(1 - value, toNs, toNs);
    } else if (value.period_ns < FINEST_PERIOD_PX * pen.nsPerPx) {
      // Too fast to draw: a band, filled as high as the duty.
      const filled = ((bottom - top) * value.high_ns) / value.period_ns;
      pen.box(fromX, top, toX - fromX, bottom - top + 1, ink, 0.14);
      pen.box(fromX, bottom + 1 - filled, toX - fromX, filled, ink, 0.3);
      pen.fitted([signal(value)], fromX, toX, (top + bottom) / 2, pen.inks.text);
      joined = false;
    } else {
      const firstNs = fromNs - phaseNs(value, fromNs);
      for (let period = 0; period <= (toNs - firstNs) / value.period_ns; period++) {
        const riseNs = firstNs + period * value.period_ns;
        const fallNs = riseNs + value.high_ns;
        if (fallNs > fromNs) hold(1, Math.max(riseNs, fromNs), Math.min(fallNs, toNs));
        if (fallNs < toNs)
          hold(0, Math.max(fallNs, fromNs), Math.min(riseNs + value.period_ns, toNs));
      }
    }
  }
  pen.fill(highs, ink, 0.1);
  pen.stroke(trace, ink, 1.2);
}

function paintLight(pen, row, nowNs) {
  const runs = [[]];
  // Every item is drawn, however crowded: one that is left out may be a flash.
  for (const { value: points, fromNs, toNs } of stretches(pen, row.lane, nowNs, Infinity)) {
    if (points === null) {
      paintGap(pen, row, fromNs, toNs);
      runs.push([]);
      continue;
    }
    const within = points.filter(([ns]) => ns > fromNs && ns < toNs);
    runs
      .at(-1)
      .push([fromNs, currentsAt(points, fromNs)], ...within, [toNs, currentsAt(points, toNs)]);
  }
  const pxPerMa = (row.bottom - row.top) / row.fullScaleMa;
  for (const run of runs.filter((each) => each.length)) {
    const channels = run[0][1].map((_, channel) => channel);
    const repeats = (channel) =>
      channels.slice(0, channel).some((other) => run.every(([, ma]) => ma[other] === ma[channel]));
    for (const channel of channels.filter((each) => !repeats(each)).reverse()) {
      const ink = pen.inks.channels[channel % pen.inks.channels.length];
      const trace = new Path2D();
      for (const [ns, ma] of run) trace.lineTo(pen.x(ns), row.bottom - ma[channel] * pxPerMa);
      pen.stroke(trace, ink, 1.5);
      trace.lineTo(pen.x(run.at(-1)[0]), row.bottom);
      trace.lineTo(pen.x(run[0][0]), row.bottom);
      if (channel === 0) pen.fill(trace, ink, 0.13);
    }
  }
}

function paintMode(pen, row, nowNs) {
  for (const { value, fromNs, toNs } of stretches(pen, row.lane, nowNs)) {
    if (value === null) continue;
    const { status, faults, ...words } = value;
    const [fromX, toX] = [pen.x(fromNs), pen.x(toNs)];
    const ink = pen.inks[faults.length ? "error" : (STATUS_INKS[status] ?? "quiet")];
    pen.box(fromX, row.top - 4, Math.max(toX - fromX - 1, 1), row.bottom - row.top + 4, ink, 0.13);
    const texts = [[status, ...Object.values(words), ...faults], [status, ...faults], [status]];
    const middle = (row.top + row.bottom) / 2 - 2;
    pen.fitted(
      texts.map((each) => each.join(" · ")),
      fromX,
      toX,
      middle,
      ink,
      "left",
    );
  }
}

function paintTraffic(pen, row, nowNs) {
  const { lane, top, bottom, chip } = row;
  const middle = (top + bottom) / 2;
  pen.box(pen.left, Math.round(middle), pen.x(nowNs) - pen.left, 1, pen.inks.line);
  // An item is dated at its end, so the one after the screen's last may reach back into it.
  const last = Math.min(lane.indexAt(pen.rightNs) + 1, lane.times.length - 1);
  for (let index = Math.max(lane.indexAt(pen.leftNs), 0); index <= last; index++) {
    const [value, endNs] = [lane.values[index], lane.times[index]];
    if (value === null) paintGap(pen, row, endNs, lane.times[index + 1] ?? nowNs);
    if (!value) continue;
    const [fromX, toX] = [pen.x(value.start_ns ?? endNs), pen.x(endNs)];
    const ink = pen.inks[tone(value)];
    if (toX - fromX < 4) {
      pen.box(Math.round(fromX), top, Math.max(toX - fromX, 1.5), bottom - top, ink);
      // Of the others in this pixel, only one that went wrong is worth drawing.
      const next = lane.indexAt(endNs + pen.nsPerPx);
      while (
        index + 1 < next &&
        lane.values[index + 1] &&
        tone(lane.values[index + 1]) === "accent"
      )
        index++;
      continue;
    }
    const bytes = lane.kind === "i2c" && cells(value, endNs);
    if (bytes && (endNs - value.start_ns - value.stretch_ns) / bytes.length > 56 * pen.nsPerPx) {
      for (const { fromNs, toNs, text } of bytes)
        bubble(pen, row, pen.x(fromNs), pen.x(toNs), ink, [text, text.slice(0, 6)]);
    } else bubble(pen, row, fromX, toX, ink, wordings(lane, value, chip));
  }
}

function bubble(pen, { top, bottom }, fromX, toX, ink, texts) {
  const middle = (top + bottom) / 2;
  const [tip, half] = [Math.min(4, (toX - fromX) / 2), Math.min(bottom - middle, 10)];
  const shape = new Path2D();
  for (const [x, y] of [
    [fromX, 0],
    [fromX + tip, -half],
    [toX - tip, -half],
    [toX, 0],
    [toX - tip, half],
    [fromX + tip, half],
  ]) {
    shape.lineTo(x, middle + y);
  }
  shape.closePath();
  pen.fill(shape, pen.inks.screen);
  pen.fill(shape, ink, 0.16);
  pen.stroke(shape, ink);
  pen.fitted(texts, fromX, toX, middle, pen.inks.text);
}
