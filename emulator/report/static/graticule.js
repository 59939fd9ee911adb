// The scope's time axis, grid and labels.

import { duration, figure, instant, milliamps, roundUp } from "./format.js";
import { currentsAt } from "./lane.js";

const TICK_PX = 76;
const LABELS = { i2c: "I²C", frame: "frames" };

/** The ticks' times are as shown, so `pen.shiftNs` later than the bench's. */
function ticks(pen) {
  const stepNs = roundUp(Math.max(TICK_PX * pen.nsPerPx, 1));
  const first = Math.ceil((Math.max(pen.leftNs, 0) + pen.shiftNs) / stepNs);
  const count = Math.max(Math.floor((pen.rightNs + pen.shiftNs) / stepNs) - first + 1, 0);
  return { stepNs, timesNs: Array.from({ length: count }, (_, index) => (first + index) * stepNs) };
}

/** Close in, the ticks count on from a round time, which stands at the left. */
export function paintAxis(pen, cursorNs) {
  const { stepNs, timesNs } = ticks(pen);
  const isFine = pen.measure(instant(pen.rightNs + pen.shiftNs, stepNs)) > TICK_PX - 14 || stepNs < 1e6;
  const roundNs = 1000 ** Math.ceil(Math.log10(pen.spanNs) / 3);
  const firstNs = Math.max(pen.leftNs, 0) + pen.shiftNs;
  const baseNs = isFine ? Math.trunc(firstNs / roundNs) * roundNs : 0;
  const middle = pen.height / 2 - 1;
  if (baseNs) pen.text(instant(baseNs, roundNs), 8, middle, pen.inks.text);
  const clearX = baseNs ? 14 + pen.measure(instant(baseNs, roundNs)) : 0;
  for (const ns of timesNs) {
    const x = Math.round(pen.x(ns - pen.shiftNs));
    const offset = ns === baseNs ? "0" : duration(ns - baseNs, 9);
    const label = isFine ? (baseNs && ns >= baseNs ? "+" : "") + offset : instant(ns, stepNs);
    const half = pen.measure(label) / 2;
    pen.box(x, pen.height - 4, 1, 4, pen.inks.quiet);
    if (x - half > clearX && x + half < pen.width)
      pen.text(label, x, middle, pen.inks.quiet, "center");
  }
  pen.box(0, pen.height - 1, pen.width, 1, pen.inks.line);
  if (cursorNs !== null)
    pen.tag(instant(cursorNs + pen.shiftNs, pen.nsPerPx), pen.x(cursorNs), middle, pen.inks.text);
}

export function paintGrid(pen) {
  for (const ns of ticks(pen).timesNs)
    pen.box(Math.round(pen.x(ns - pen.shiftNs)), 0, 1, pen.height, pen.inks.grid);
  pen.box(pen.left - 1, 0, 1, pen.height, pen.inks.line);
}

/** A row's name, and its reading at `ns`. */
export function paintLabel(pen, { lane, top, bottom, chip, fullScaleMa }, ns) {
  const { text, quiet, line } = pen.inks;
  const middle = (top + bottom) / 2;
  const value = lane.valueAt(ns);
  if (lane.kind === "mode") {
    if (top > 10) pen.box(0, top - 5, pen.width, 1, line);
    const plain = pen.context.font;
    pen.context.font = `bold ${plain}`;
    pen.text(pen.shortened(lane.device, pen.left - 12), 8, middle - 2, text);
    pen.context.font = plain;
  } else if (lane.kind === "light") {
    const ma = value && Math.max(...currentsAt(value, ns));
    pen.text(`${value ? milliamps(ma) : "–"} mA`, 8, middle, pen.inks.channels[0]);
    if (lane.peakMa) pen.text(figure(fullScaleMa), pen.left - 5, top + 2, quiet, "right");
  } else {
    const name = !chip ? `${lane.device.replace("i2c", "I²C")}, other` : (LABELS[lane.kind] ?? lane.pin);
    pen.text(pen.shortened(name, pen.left - 16), 8, middle, quiet);
    if (lane.kind === "pin" && value !== null) {
      pen.text(value.period_ns ? "~" : String(value), pen.left - 5, middle, text, "right");
    }
  }
}
