// Lays out a bench's lanes on one time axis, and draws them with one violation's measurements.

import { make } from "./dom.js";
import { clamp } from "./format.js";
import { paintAxis, paintGrid, paintLabel } from "./graticule.js";
import { locate } from "./limits.js";
import { DIMENSIONS_PX, paintDimensions, paintFlag } from "./marks.js";
import { painters, scaleLight } from "./painters.js";
import { Pen } from "./pen.js";
import { View } from "./view.js";

export const AXIS_PX = 24;
const ROW_GAP_PX = 6;
const ROW_PX = { mode: 14, light: 28, pin: 12, i2c: 15, frame: 15 };
const CHOSEN_ROW_PX = { light: 64, other: 34 };
const AROUND_AN_INSTANT_NS = 500_000;

export class Screen {
  axis = make("canvas.axis");
  plot = make("canvas.plot");
  rows = [];
  violation = null;
  place = null; // of the violation
  #element;
  #bench;
  #device;

  /** With `device`, only its lanes are drawn, and they set the element's height. */
  constructor(element, bench, device = null) {
    [this.#element, this.#bench, this.#device] = [element, bench, device];
    this.view = new View(bench);
    element.append(this.axis, this.plot);
  }

  select(violation) {
    this.violation = violation;
    this.place = violation && locate(violation, this.#bench);
  }

  /** Whether the lanes still hold the selected violation. */
  get isKept() {
    const { lane, fromNs, toNs } = this.place;
    return lane && (lane.isTraffic || [fromNs, toNs].every((ns) => lane.valueAt(ns) !== null));
  }

  show(fromNs, toNs, margin) {
    const paddingNs = toNs > fromNs ? 0 : AROUND_AN_INSTANT_NS;
    this.view.show(fromNs - paddingNs, toNs + paddingNs, margin);
  }

  showSelected() {
    const { fromNs, toNs, limitNs = toNs } = this.place;
    this.show(fromNs, Math.max(toNs, limitNs), 0.75);
  }

  get frame() {
    const width = this.#element.clientWidth;
    const { leftNs, spanNs } = this.view;
    const { shiftNs } = this.#bench;
    return { width, left: width < 480 ? 88 : 104, right: width - 8, leftNs, spanNs, shiftNs };
  }

  #lanes() {
    const bench = this.#bench;
    return (this.#device ? [this.#device] : [...bench.info.devices, ...bench.busNames])
      .flatMap((name) => [
        bench.lane(name, "mode"),
        bench.chipOf(name)?.channels ? bench.lane(name, "light") : null,
        ...bench.lanesOf(name).filter((lane) => lane.kind === "pin"),
        ...bench.lanesOf(name).filter((lane) => lane.isTraffic),
      ])
      .filter(Boolean);
  }

  /** The height that the lanes need, with `lightPx` more for each light. */
  heightPx(lightPx) {
    const lights = this.#lanes().filter((lane) => lane.kind === "light");
    return AXIS_PX + this.#layOut(0) + lightPx * lights.length;
  }

  #layOut(roomPx) {
    const lanes = this.#lanes();
    const isChosen = (lane) => lane === this.place?.lane;
    const leastPx = (lane) =>
      isChosen(lane) ? (CHOSEN_ROW_PX[lane.kind] ?? CHOSEN_ROW_PX.other) : ROW_PX[lane.kind];
    const abovePx = (lane) => (lane.kind === "mode" || isChosen(lane) ? 4 : 0) + ROW_GAP_PX;
    const belowPx = (lane) => (isChosen(lane) ? DIMENSIONS_PX : 0);
    const share = (lane) => ({ mode: 0, light: 4 })[lane.kind] ?? 1; // of the spare height
    const sum = (of) => lanes.reduce((total, lane) => total + of(lane), 0);
    const sparePx =
      roomPx - sum((lane) => abovePx(lane) + leastPx(lane) + belowPx(lane)) - ROW_GAP_PX;
    const extraPx = clamp(sparePx / sum(share), 0, 24) || 0;
    let y = -4;
    this.rows = lanes.map((lane) => {
      const top = y + abovePx(lane);
      const bottom = top + leastPx(lane) + Math.floor(extraPx * share(lane));
      y = bottom + belowPx(lane);
      const limitMa = isChosen(lane) ? this.place.limitMa : 0;
      return { lane, top, bottom, chip: this.#bench.chipOf(lane.device), limitMa };
    });
    return Math.max(y + ROW_GAP_PX, roomPx - 1);
  }

  /** `cursor` is the pointer's place, as a share of the plot's width. */
  draw(inks, cursor = null) {
    const { nowNs, violations } = this.#bench;
    const { frame } = this;
    if (!frame.width) return;
    const cursorNs = cursor === null ? null : frame.leftNs + cursor * frame.spanNs;
    paintAxis(new Pen(this.axis, AXIS_PX, frame, inks), cursorNs);
    const roomPx = this.#device ? 0 : this.#element.clientHeight - AXIS_PX;
    const pen = new Pen(this.plot, this.#layOut(roomPx), frame, inks);
    for (const row of this.rows) if (row.lane.kind === "light") scaleLight(row, this.view);
    paintGrid(pen);
    for (const row of this.rows) paintLabel(pen, row, Math.min(cursorNs ?? pen.rightNs, nowNs));
    pen.inPlot(() => {
      for (const row of this.rows) {
        painters[row.lane.kind](pen, row, nowNs);
        if (row.lane.kind !== "mode") continue;
        for (const each of violations)
          if (each.device === row.lane.device) paintFlag(pen, row, each);
      }
      const chosen = this.rows.find((row) => row.lane === this.place?.lane);
      if (chosen) paintDimensions(pen, chosen, this.place, this.violation.severity);
      if (cursorNs !== null) pen.box(Math.round(pen.x(cursorNs)), 0, 1, pen.height, inks.text, 0.5);
    });
    Object.assign(this.#element.dataset, { leftNs: frame.leftNs, rightNs: pen.rightNs });
  }
}
