// The stretch of time on the scope's screen.

import { clamp, roundUp } from "./format.js";

const SHORTEST_NS = 20;
const LONGEST_NS = 1e16;
const FIRST_SPANS_NS = [1e6, 1e10];

export class View {
  #bench;
  #spanNs = null; // until it is set, the span grows with the record
  #pausedNs = null; // the right edge; while live, it follows the clock

  constructor(bench) {
    this.#bench = bench;
  }

  get isLive() {
    return this.#pausedNs === null;
  }

  get spanNs() {
    const { nowNs, earliestNs } = this.#spanNs ? {} : this.#bench;
    return this.#spanNs ?? roundUp(clamp(nowNs - earliestNs, ...FIRST_SPANS_NS));
  }

  get rightNs() {
    return this.#pausedNs ?? Math.max(this.#bench.nowNs, this.spanNs);
  }

  get leftNs() {
    return this.rightNs - this.spanNs;
  }

  pause() {
    [this.#spanNs, this.#pausedNs] = [this.spanNs, this.rightNs];
  }

  run() {
    this.#pausedNs = null;
  }

  reset() {
    this.#spanNs = this.#pausedNs = null;
  }

  /** Pauses on a stretch, with `margin` of its length to spare on either side. */
  show(fromNs, toNs, margin) {
    this.#spanNs = clamp((toNs - fromNs) * (1 + 2 * margin), SHORTEST_NS, LONGEST_NS);
    this.#pausedNs = (fromNs + toNs + this.#spanNs) / 2;
  }

  /** `share` is how far across the screen the fixed point lies. A live view keeps its right edge. */
  zoom(factor, share = 0.5) {
    const before = this.spanNs;
    this.#spanNs = clamp(before * factor, SHORTEST_NS, LONGEST_NS);
    if (!this.isLive) this.#moveTo(this.#pausedNs + (this.#spanNs - before) * (1 - share));
  }

  /** To the next span of the 1, 2, 5 series, out or in. */
  step(outwards) {
    const span = this.spanNs;
    const longer = roundUp(span * 1.01);
    const shorter = [2, 2.5, 4, 5]
      .map((each) => roundUp(longer / each))
      .find((each) => each < span * 0.99);
    this.zoom((outwards ? longer : shorter) / span);
  }

  /** By a share of the screen's width. */
  pan(share) {
    this.pause();
    this.#moveTo(this.#pausedNs + share * this.#spanNs);
  }

  #moveTo(rightNs) {
    this.#pausedNs = clamp(rightNs, this.#spanNs * 0.1, this.#bench.nowNs + this.#spanNs);
  }
}
