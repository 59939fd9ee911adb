// The scope: it lays out the lanes on one time axis, and works its buttons.

import { byId, make, setText } from "./dom.js";
import { clamp, duration } from "./format.js";
import { listen } from "./gestures.js";
import { paintAxis, paintGrid, paintLabel } from "./graticule.js";
import { locate } from "./limits.js";
import { withoutLead } from "./logs.js";
import { DIMENSIONS_PX, paintDimensions, paintFlag } from "./marks.js";
import { painters } from "./painters.js";
import { Pen } from "./pen.js";
import { View } from "./view.js";

const AXIS_PX = 24;
const ROW_GAP_PX = 6;
const ROW_PX = { mode: 14, light: 28, pin: 12, i2c: 15, frame: 15 };
const CHOSEN_ROW_PX = 34;
const REACH_PX = 8;
const AROUND_AN_INSTANT_NS = 500_000;

export class Scope {
  violation = null;
  #bench;
  #screen = byId("screen");
  #inks;
  #place = null;
  #cursor = null; // as a share of the plot's width
  #rows = [];
  #isDue = false;
  #runningSpanNs = null; // to go back to after a jump

  constructor(bench) {
    this.#bench = bench;
    this.view = new View(bench);
    const buttons = {
      pause: () => this.togglePause(),
      "zoom-in": () => this.view.step(false),
      "zoom-out": () => this.view.step(true),
      fit: () => this.fit(),
    };
    for (const [id, action] of Object.entries(buttons)) {
      byId(id).onclick = () => {
        action();
        this.redraw();
      };
    }
    listen(this.#screen, this);
    new ResizeObserver(() => this.redraw()).observe(this.#screen);
  }

  setInks(inks) {
    this.#inks = inks;
    this.redraw();
  }

  reset() {
    this.run();
    this.view.reset();
  }

  run() {
    this.view.run();
    if (this.#runningSpanNs) this.view.zoom(this.#runningSpanNs / this.view.spanNs);
    this.#runningSpanNs = null;
    this.#select(null);
  }

  togglePause() {
    if (this.view.isLive) this.view.pause();
    else this.run();
  }

  fit() {
    const { earliestNs, nowNs } = this.#bench;
    this.view.show(earliestNs, Math.max(nowNs, earliestNs + 1000), 0.02);
  }

  showViolation(violation) {
    this.#select(violation);
    const { lane, fromNs, toNs, limitNs = toNs } = this.#place;
    this.#jump(lane, fromNs, Math.max(toNs, limitNs), 0.75);
  }

  showTraffic({ lane, value, endNs }) {
    this.#select(null);
    this.#jump(lane, value.start_ns ?? endNs, endNs, 0.25);
  }

  /** How far across the plot a pixel of the screen lies; under 0 on the labels. */
  shareAt(x) {
    const { left, right } = this.#frame();
    return (x - left) / (right - left);
  }

  point(share) {
    this.#cursor = share !== null && share >= 0 && share <= 1 ? share : null;
    this.redraw();
  }

  /** A click: on a violation's flag, a transfer or a frame, it goes there. */
  choose(share, clientY) {
    const y = clientY - byId("plot").getBoundingClientRect().top;
    const lane = this.#rows.find((row) => y > row.top - 3 && y < row.bottom + 3)?.lane;
    const { left, right, leftNs, spanNs } = this.#frame();
    const [ns, reachNs] = [leftNs + share * spanNs, (REACH_PX * spanNs) / (right - left)];
    if (lane?.kind === "mode") {
      const isNear = (each) => each.device === lane.device && Math.abs(each.time_ns - ns) < reachNs;
      const violation = this.#bench.violations.find(isNear);
      if (violation) this.showViolation(violation);
    } else if (lane?.isTraffic) {
      const index = lane.indexAt(ns - reachNs) + 1;
      const value = lane.values[index];
      if (value?.start_ns < ns + reachNs)
        this.showTraffic({ lane, value, endNs: lane.times[index] });
    }
  }

  redraw() {
    if (this.#isDue) return;
    this.#isDue = true;
    requestAnimationFrame(() => {
      this.#isDue = false;
      this.#draw();
    });
  }

  #select(violation) {
    this.violation = violation;
    this.#place = violation && locate(violation, this.#bench);
    const caption = byId("caption");
    caption.hidden = !violation;
    if (!violation) return;
    const { lane, fromNs, toNs } = this.#place;
    const isKept =
      lane && (lane.isTraffic || [fromNs, toNs].every((ns) => lane.valueAt(ns) !== null));
    const lost = isKept ? "" : " The trace no longer holds this moment.";
    caption.dataset.tone = violation.severity;
    caption.replaceChildren(make("b", {}, violation.rule), `: ${withoutLead(violation)}${lost}`);
  }

  #jump(lane, fromNs, toNs, margin) {
    if (this.view.isLive) this.#runningSpanNs = this.view.spanNs;
    const paddingNs = toNs > fromNs ? 0 : AROUND_AN_INSTANT_NS;
    this.view.show(fromNs - paddingNs, toNs + paddingNs, margin);
    this.#draw();
    const row = this.#rows.find((each) => each.lane === lane);
    if (row) this.#screen.scrollTop = row.bottom + AXIS_PX - this.#screen.clientHeight / 2;
    byId("scope").scrollIntoView({ block: "nearest" });
  }

  #frame() {
    const width = this.#screen.clientWidth;
    const { leftNs, spanNs } = this.view;
    return { width, left: width < 480 ? 88 : 104, right: width - 8, leftNs, spanNs };
  }

  #layOut() {
    const bench = this.#bench;
    const lanes = [...bench.info.devices, "i2c"]
      .flatMap((name) => [
        bench.lane(name, "mode"),
        bench.lane(name, "light"),
        ...(bench.chipOf(name)?.pins ?? []).map((pin) => bench.lane(name, "pin", pin.name)),
        ...bench.lanesOf(name).filter((lane) => lane.isTraffic),
      ])
      .filter(Boolean);
    const isChosen = (lane) => lane === this.#place?.lane;
    const leastPx = (lane) => (isChosen(lane) ? CHOSEN_ROW_PX : ROW_PX[lane.kind]);
    const abovePx = (lane) => (lane.kind === "mode" || isChosen(lane) ? 4 : 0) + ROW_GAP_PX;
    const belowPx = (lane) => (isChosen(lane) ? DIMENSIONS_PX : 0);
    const share = (lane) => ({ mode: 0, light: 4 })[lane.kind] ?? 1; // of the spare height
    const sum = (of) => lanes.reduce((total, lane) => total + of(lane), 0);
    const roomPx = this.#screen.clientHeight - AXIS_PX;
    const sparePx =
      roomPx - sum((lane) => abovePx(lane) + leastPx(lane) + belowPx(lane)) - ROW_GAP_PX;
    const extraPx = clamp(sparePx / sum(share), 0, 24);
    let y = -4;
    this.#rows = lanes.map((lane) => {
      const top = y + abovePx(lane);
      const bottom = top + leastPx(lane) + Math.floor(extraPx * share(lane));
      y = bottom + belowPx(lane);
      return { lane, top, bottom, chip: bench.chipOf(lane.device) };
    });
    return Math.max(y + ROW_GAP_PX, roomPx - 1);
  }

  #draw() {
    const { nowNs, violations } = this.#bench;
    const frame = this.#frame();
    const cursorNs = this.#cursor === null ? null : frame.leftNs + this.#cursor * frame.spanNs;
    paintAxis(new Pen(byId("axis"), AXIS_PX, frame, this.#inks), cursorNs);
    const pen = new Pen(byId("plot"), this.#layOut(), frame, this.#inks);
    paintGrid(pen);
    for (const row of this.#rows) paintLabel(pen, row, Math.min(cursorNs ?? pen.rightNs, nowNs));
    pen.inPlot(() => {
      for (const row of this.#rows) {
        painters[row.lane.kind](pen, row, nowNs);
        if (row.lane.kind !== "mode") continue;
        for (const each of violations)
          if (each.device === row.lane.device) paintFlag(pen, row, each);
      }
      const chosen = this.#rows.find((row) => row.lane === this.#place?.lane);
      if (chosen) paintDimensions(pen, chosen, this.#place, this.violation.severity);
      if (cursorNs !== null)
        pen.box(Math.round(pen.x(cursorNs)), 0, 1, pen.height, this.#inks.text, 0.5);
    });
    setText(byId("pause"), this.view.isLive ? "Pause" : "Run");
    setText(byId("span"), duration(frame.spanNs, 3));
    byId("scope").classList.toggle("paused", !this.view.isLive);
    Object.assign(this.#screen.dataset, { leftNs: frame.leftNs, rightNs: pen.rightNs });
  }
}
