// The scope: a screen with its buttons, gestures and caption.

import { withoutLead } from "./decode.js";
import { make, setText } from "./dom.js";
import { duration } from "./format.js";
import { listen } from "./gestures.js";
import { AXIS_PX, Screen } from "./screen.js";

const REACH_PX = 8;
const HINT = "Drag or ← → to pan · scroll, pinch or + − to zoom";

export class Scope {
  #section;
  #bench;
  #isLive;
  #element;
  #pause;
  #span = make("span", { id: "span", title: "The time across the screen" });
  #caption = make("p", { id: "caption", "aria-live": "polite", hidden: true });
  #inks;
  #cursor = null; // as a share of the plot's width
  #isDue = false;
  #runningSpanNs = null; // to go back to after a jump

  /** Fills `section`. A scope that is not live shows a finished recording. */
  constructor(section, bench, isLive, ...extraButtons) {
    [this.#section, this.#bench, this.#isLive] = [section, bench, isLive];
    const button = (id, text, attributes, action) => {
      const onclick = () => {
        action();
        this.redraw();
      };
      return make("button", { id, ...attributes, onclick }, text);
    };
    const zoom = (id, sign, label, outwards) =>
      button(id, sign, { "aria-label": label, title: `${label} (${sign})` }, () =>
        this.view.step(outwards),
      );
    this.#pause = button("pause", "Pause", { title: "Space", hidden: !isLive }, () =>
      this.togglePause(),
    );
    this.#element = make("div", {
      id: "screen",
      tabindex: 0,
      role: "application",
      "aria-label": "Scope screen",
      "aria-describedby": "hint",
    });
    this.screen = new Screen(this.#element, bench);
    this.screen.plot.id = "plot";
    this.view = this.screen.view;
    const header = make(
      "header",
      {},
      make("h2", {}, section.getAttribute("aria-label")),
      this.#pause,
      make(
        "div.keys",
        { role: "group", "aria-label": "Zoom" },
        zoom("zoom-out", "−", "Zoom out", true),
        this.#span,
        zoom("zoom-in", "+", "Zoom in", false),
      ),
      button("fit", "Fit", { title: "Show all that was recorded (F)" }, () => this.fit()),
      extraButtons,
    );
    const hint = isLive ? `${HINT} · Space to pause` : HINT.replace("scroll", "Ctrl + scroll");
    section.append(header, this.#element, this.#caption, make("p.quiet", { id: "hint" }, hint));
    listen(this.#element, this, isLive);
    new ResizeObserver(() => this.redraw()).observe(this.#element);
  }

  get violation() {
    return this.screen.violation;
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
    this.#select(null);
    if (!this.#isLive) return this.fit();
    this.view.run();
    if (this.#runningSpanNs) this.view.zoom(this.#runningSpanNs / this.view.spanNs);
    this.#runningSpanNs = null;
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
    this.#jump(this.screen.place.lane, () => this.screen.showSelected());
  }

  showTraffic({ lane, value, endNs }) {
    this.#select(null);
    this.#jump(lane, () => this.screen.show(value.start_ns ?? endNs, endNs, 0.25));
  }

  /** How far across the plot a pixel of the screen lies; under 0 on the labels. */
  shareAt(x) {
    const { left, right } = this.screen.frame;
    return (x - left) / (right - left);
  }

  point(share) {
    this.#cursor = share !== null && share >= 0 && share <= 1 ? share : null;
    this.redraw();
  }

  /** A click: on a violation's flag, a transfer or a frame, it goes there. */
  choose(share, clientY) {
    const y = clientY - this.screen.plot.getBoundingClientRect().top;
    const lane = this.screen.rows.find((row) => y > row.top - 3 && y < row.bottom + 3)?.lane;
    const { left, right, leftNs, spanNs } = this.screen.frame;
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
    this.screen.select(violation);
    const caption = this.#caption;
    caption.hidden = !violation;
    if (!violation) return;
    const lost = this.screen.isKept ? "" : " The trace no longer holds this moment.";
    caption.dataset.tone = violation.severity;
    caption.replaceChildren(make("b", {}, violation.rule), `: ${withoutLead(violation)}${lost}`);
  }

  #jump(lane, moveView) {
    if (this.view.isLive) this.#runningSpanNs = this.view.spanNs;
    moveView();
    this.#draw();
    const row = this.screen.rows.find((each) => each.lane === lane);
    if (row) this.#element.scrollTop = row.bottom + AXIS_PX - this.#element.clientHeight / 2;
    this.#section.scrollIntoView({ block: "nearest" });
  }

  #draw() {
    this.screen.draw(this.#inks, this.#cursor);
    setText(this.#pause, this.view.isLive ? "Pause" : "Run");
    setText(this.#span, duration(this.view.spanNs, 3));
    this.#section.classList.toggle("paused", !this.view.isLive);
  }
}
