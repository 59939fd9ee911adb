// A chip's pins, supply, temperature and other parameters.

import { fold, make, setText } from "./dom.js";
import { figure, signal } from "./format.js";
import { follow, inputFor } from "./inputs.js";
import { command } from "./connection.js";

const SUPPLY_SWITCH = { name: "VIN", doc: "The supply is on while this line is high" };

export function controls(device, chip) {
  const pins = [...chip.pins, SUPPLY_SWITCH].map((spec) => pin(device, spec));
  const [sliders, others] = [[], []];
  for (const parameter of chip.parameters.filter((each) => !each.table)) {
    const slider = sliderFor(parameter);
    (slider ? sliders : others).push(setting(device, parameter, slider));
  }
  const elements = (parts) => parts.map((part) => part.element);
  const more = fold("More parameters", false, ...elements(others));
  const element = fold("Controls", true, ...elements(pins), ...elements(sliders), more);
  return {
    element,
    show: (info) => [...pins, ...sliders, ...others].forEach((part) => part.show(info)),
  };
}

function sliderFor({ name, default: given }) {
  if (name === "vin_v")
    return { label: "Supply", min: 0, max: Math.max(6, Math.ceil(given * 1.6)), step: 0.05 };
  return name === "junction_c" ? { label: "Junction", min: -40, max: 180, step: 1 } : null;
}

function setting(device, parameter, slider) {
  const { label = parameter.name, ...range } = slider ?? {};
  const box = inputFor(parameter, label);
  const inputs = slider
    ? [make("input", { type: "range", "aria-label": `${label} slider`, ...range }), box]
    : [box];
  let known;
  const showKnown = () => inputs.forEach((input) => follow(input, known));
  const send = async ({ target }) => {
    if (!(await command("set", { device, params: { [parameter.name]: target.value } })))
      showKnown();
  };
  inputs[0].addEventListener(slider ? "input" : "change", send);
  if (slider) box.addEventListener("change", send);
  function show({ params }) {
    if (known === params[parameter.name]) return;
    known = params[parameter.name];
    showKnown();
  }
  const name = make("span.name", { title: parameter.doc }, label);
  return {
    element: make("div.setting", {}, name, inputs, make("span.unit", {}, parameter.unit)),
    show,
  };
}

function pin(device, { name, doc, pwm_hz: rangeHz }) {
  const send = (what, fields) => command(what, { device, pin: name, ...fields });
  const key = (text, label, onclick) =>
    make("button", { "aria-label": `${name} ${label}`, title: label, onclick }, text);
  const levels = [0, 1].map((level) =>
    key(String(level), signal(level), () => send("drive", { level })),
  );
  const keys = make(
    "div.keys",
    {},
    levels,
    key("Z", "release", () => send("release")),
  );
  const reading = make("span.level");
  const wave = rangeHz && pwm(name, rangeHz, (fields) => send("pwm", fields));
  const element = make(
    "fieldset.pin",
    { "aria-label": `${name} pin` },
    make("span.name", {}, name),
    keys,
    wave?.element,
    reading,
  );
  function show({ pins, wiring }) {
    const [value, line] = [pins[name], wiring[name]];
    element.hidden = value === undefined; // VIN, unless it is wired to a line
    if (element.hidden) return;
    element.disabled = typeof line === "string";
    element.title = typeof line === "number" ? `${doc}; host line ${line}` : doc;
    setText(reading, element.disabled ? `tied ${line}` : wave ? "" : signal(value));
    levels.forEach((button, level) => button.setAttribute("aria-pressed", value === level));
    wave?.show(value);
  }
  return { element, show };
}

function pwm(name, [lowHz, highHz], send) {
  const box = (label, value) =>
    make("input", {
      "aria-label": `${name} ${label}`,
      value,
      inputmode: "decimal",
      onchange: start,
    });
  const hz = box("frequency in Hz", figure(Math.sqrt(lowHz * highHz), 1));
  const duty = box("duty in %", 50);
  const key = make(
    "button",
    { "aria-label": `${name} PWM`, title: `${lowHz} Hz to ${highHz} Hz`, onclick: start },
    "PWM",
  );
  function start() {
    const percent = Number(duty.value.replace("%", "").trim() || NaN);
    duty.setCustomValidity(
      percent >= 0 && percent <= 100 ? "" : "The duty must be from 0 to 100 %.",
    );
    if (duty.reportValidity()) send({ hz: hz.value, duty: percent / 100 });
  }
  function show(value) {
    key.setAttribute("aria-pressed", Boolean(value.period_ns));
    if (!value.period_ns) return;
    follow(hz, figure(1e9 / value.period_ns, 5));
    follow(duty, figure((100 * value.high_ns) / value.period_ns, 3));
  }
  hz.classList.add("hz");
  const element = make(
    "span.pwm",
    {},
    key,
    hz,
    make("span.unit", {}, "Hz"),
    duty,
    make("span.unit", {}, "%"),
  );
  return { element, show };
}
