// Numbers and names as people read them.

export const NS_PER = { s: 1e9, ms: 1e6, µs: 1e3, ns: 1 };
const SUFFIXES = {
  v: "V",
  mv: "mV",
  ma: "mA",
  ua: "µA",
  hz: "Hz",
  c: "°C",
  deg: "°",
  ohm: "Ω",
  us: "µs",
  ms: "ms",
};

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const figure = (value, digits = 4) => String(Number(value.toPrecision(digits)));
export const hex = (value) => value.toString(16).toUpperCase().padStart(2, "0");

export function duration(ns, digits = 4) {
  const [unit, scale] = Object.entries(NS_PER).find(([, each]) => Math.abs(ns) >= each) ?? [
    "ns",
    1,
  ];
  return `${figure(ns / scale, digits)} ${unit}`;
}

/** A time on the bench's clock, with the digits that tell it from one `stepNs` away. */
export function instant(ns, stepNs = 1e3) {
  const decimals = clamp(Math.ceil(9 - Math.log10(stepNs) - 1e-9), 0, 9);
  return `${(ns / 1e9).toFixed(decimals).replace(/(?<=\.(?:\d{3})+)(?=\d)/g, " ")} s`;
}

export function quantity(value, unit, digits = 7) {
  if (unit === "Hz" && value >= 1e6) return `${figure(value / 1e6, digits)} MHz`;
  if (unit === "Hz" && value >= 1e3) return `${figure(value / 1e3, digits)} kHz`;
  return `${figure(value, digits)}${unit && unit !== "°" ? " " : ""}${unit}`;
}

export function milliamps(ma) {
  if (ma == null) return "?";
  return ma.toFixed(ma > 0 && ma < 0.1 ? 3 : ma < 100 ? 2 : 1);
}

/** A pin's level, or its PWM. */
export function signal(value) {
  if (typeof value === "number") return value ? "high" : "low";
  const duty = (100 * value.high_ns) / value.period_ns;
  return `${quantity(1e9 / value.period_ns, "Hz", 3)} ${figure(duty, 3)} %`;
}

/** The label and the unit in a name such as `vout_v`. */
export function labelled(name) {
  const words = name.split("_");
  const hasUnit = words.length > 1 && Object.hasOwn(SUFFIXES, words.at(-1));
  const unit = hasUnit ? SUFFIXES[words.pop()] : "";
  return { label: words.join(" "), unit };
}

/** The first of 1, 2, 5, 10, 20, … that is at least `value`. */
export function roundUp(value) {
  const decade = 10 ** Math.floor(Math.log10(value));
  return [1, 2, 5, 10].map((step) => step * decade).find((each) => each >= value * (1 - 1e-9));
}
