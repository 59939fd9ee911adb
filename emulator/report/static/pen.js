// A canvas with the scope's time axis on it.

import { clamp } from "./format.js";

const OFF_SCREEN_PX = 50;

export class Pen {
  /** `frame` has the `width`, the plot's `left` and `right` in pixels, and `leftNs` and `spanNs`. */
  constructor(canvas, height, frame, inks) {
    Object.assign(this, frame, { height, inks });
    this.rightNs = this.leftNs + this.spanNs;
    this.nsPerPx = this.spanNs / (this.right - this.left);
    const [width, tall] = [frame.width, height].map((px) => Math.round(px * devicePixelRatio));
    if (canvas.width !== width || canvas.height !== tall)
      Object.assign(canvas, { width, height: tall });
    canvas.style.height = `${height}px`;
    const context = (this.context = canvas.getContext("2d"));
    context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    context.textBaseline = "middle";
    context.lineJoin = "round";
    context.font = `11px ${inks.mono}`;
    this.box(0, 0, frame.width, height, inks.screen);
  }

  x(ns) {
    return clamp(
      this.left + (ns - this.leftNs) / this.nsPerPx,
      -OFF_SCREEN_PX,
      this.width + OFF_SCREEN_PX,
    );
  }

  /** Draws with nothing spilling on to the labels. */
  inPlot(draw) {
    const { context } = this;
    context.save();
    context.beginPath();
    context.rect(this.left, 0, this.right - this.left, this.height);
    context.clip();
    draw();
    context.restore();
  }

  box(x, y, width, height, ink, alpha = 1) {
    Object.assign(this.context, { fillStyle: ink, globalAlpha: alpha }).fillRect(
      x,
      y,
      width,
      height,
    );
    this.context.globalAlpha = 1;
  }

  fill(path, ink, alpha = 1) {
    Object.assign(this.context, { fillStyle: ink, globalAlpha: alpha }).fill(path);
    this.context.globalAlpha = 1;
  }

  stroke(path, ink, lineWidth = 1, dashes = []) {
    Object.assign(this.context, { strokeStyle: ink, lineWidth }).setLineDash(dashes);
    this.context.stroke(path);
  }

  /** `points` are `[x, y]` pairs. */
  line(points, ink, lineWidth = 1, dashes = []) {
    const path = new Path2D();
    for (const [x, y] of points) path.lineTo(x, y);
    this.stroke(path, ink, lineWidth, dashes);
  }

  measure(text) {
    return this.context.measureText(text).width;
  }

  text(text, x, y, ink, textAlign = "left") {
    Object.assign(this.context, { fillStyle: ink, textAlign }).fillText(text, x, y + 0.5);
  }

  /** Text cut to `room`, with an ellipsis. */
  shortened(text, room) {
    const letters = [...text];
    while (letters.length > 1 && this.measure(text) > room) {
      letters.pop();
      text = `${letters.join("")}…`;
    }
    return text;
  }

  /** The first of `texts` that fits what is on the screen between `fromX` and `toX`. */
  fitted(texts, fromX, toX, y, ink, align = "center") {
    const [left, right] = [Math.max(fromX, this.left), Math.min(toX, this.right)];
    const text = texts.find((each) => this.measure(each) + 8 < right - left);
    if (text) this.text(text, align === "center" ? (left + right) / 2 : left + 4, y, ink, align);
  }

  /** Text on a plate of `ink`, centred on `x` as far as the screen allows. */
  tag(text, x, y, ink) {
    const width = this.measure(text) + 10;
    const left = clamp(x - width / 2, this.left, Math.max(this.right - width, this.left));
    const plate = new Path2D();
    plate.roundRect(left, y - 8, width, 16, 3);
    this.fill(plate, ink);
    this.text(text, left + 5, y, this.inks.screen);
  }
}
