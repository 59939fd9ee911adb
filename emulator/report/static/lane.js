// One signal's history, in time order. A null value begins a stretch that was not kept.
// `lanes.py` says what the other values are.

const MOST_ITEMS = { pin: 100_000, light: 20_000 };
const MOST_OTHER_ITEMS = 10_000;

export class Lane {
  times = [];
  values = [];
  peakMa = 0;

  constructor(device, kind, pin) {
    Object.assign(this, { device, kind, pin, most: MOST_ITEMS[kind] ?? MOST_OTHER_ITEMS });
  }

  get isFull() {
    return this.times.length > this.most;
  }

  get isTraffic() {
    return this.kind === "i2c" || this.kind === "frame";
  }

  add(items) {
    for (const [ns, value] of items) {
      this.times.push(Math.max(ns, this.times.at(-1) ?? 0));
      this.values.push(value);
      if (this.kind !== "light" || !value) continue;
      for (const [, currents] of value) this.peakMa = Math.max(this.peakMa, ...currents);
    }
  }

  /** Drops old items, but for those around `marksNs` and on the screen. */
  thin(marksNs, view) {
    const kept = new Uint8Array(this.times.length).fill(1, -this.most / 2);
    const reach = Math.min(Math.floor(this.most / 8 / marksNs.length), 64);
    for (const index of marksNs.map((ns) => this.indexAt(ns))) {
      kept.fill(1, Math.max(index - reach, 0), index + reach);
    }
    const first = Math.max(this.indexAt(view.leftNs), 0);
    kept.fill(1, first, Math.min(this.indexAt(view.rightNs) + 2, first + this.most / 8));
    const stays = (_, index) => kept[index] || kept[index - 1];
    this.values = this.values.map((value, index) => (kept[index] ? value : null)).filter(stays);
    this.times = this.times.filter(stays);
  }

  /** The last item at or before `ns`, or -1. */
  indexAt(ns) {
    let [low, high] = [0, this.times.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.times[middle] <= ns) low = middle + 1;
      else high = middle;
    }
    return low - 1;
  }

  valueAt(ns) {
    return this.values[this.indexAt(ns)] ?? null;
  }

  /** A light's highest current between two times. */
  peakBetween(fromNs, toNs) {
    let peakMa = 0;
    const items = this.values.slice(Math.max(this.indexAt(fromNs), 0), this.indexAt(toNs) + 1);
    for (const points of items)
      for (const [, currents] of points ?? []) peakMa = Math.max(peakMa, ...currents);
    return peakMa;
  }

  /** A pin's level at `ns`, or null. */
  levelAt(ns) {
    const value = this.valueAt(ns);
    return value?.period_ns ? Number(phaseNs(value, ns) < value.high_ns) : value;
  }

  /** A pin's last edge at or before `ns`, or null. */
  edgeBefore(ns) {
    const index = this.indexAt(ns);
    const value = this.values[index];
    if (value == null) return null;
    if (!value.period_ns) return this.times[index];
    const phase = phaseNs(value, ns);
    return Math.max(ns - phase + (phase < value.high_ns ? 0 : value.high_ns), this.times[index]);
  }
}

export const phaseNs = (wave, ns) => (ns - wave.origin_ns) % wave.period_ns;

/** The currents at `ns`, from a light's points. */
export function currentsAt(points, ns) {
  const next = points.findIndex(([pointNs]) => pointNs > ns);
  if (next <= 0) return points.at(next)[1];
  const [[fromNs, from], [toNs, to]] = points.slice(next - 1, next + 1);
  return from.map((ma, channel) => ma + ((to[channel] - ma) * (ns - fromNs)) / (toNs - fromNs));
}
