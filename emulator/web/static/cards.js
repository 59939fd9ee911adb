// A card for each device, built from what its chip declares, and one for each bus.

import { controls } from "./controls.js";
import { arrange, fold, make, setText } from "./dom.js";
import { faults } from "./faults.js";
import { hex, labelled, quantity } from "./format.js";
import { leds } from "./leds.js";
import { registers } from "./registers.js";

const SHOWN_APART = ["status", "current_ma", "faults"];

export class Cards {
  #holder;
  #bench;
  #cards = new Map();
  #buses = new Map();

  constructor(holder, bench) {
    this.#holder = holder;
    this.#bench = bench;
  }

  take(update) {
    for (const device of update.devices) {
      const chip = this.#bench.chipOf(device.name);
      let card = this.#cards.get(device.name);
      // A card outlives a reconnection, with its focus and its folds, unless its chip has changed.
      if (card?.chip !== chip && JSON.stringify(card?.chip) !== JSON.stringify(chip)) {
        this.#cards.set(device.name, (card = chipCard(device.name, chip)));
      }
      card.chip = chip;
      card.show(device);
    }
    if (!update.bench && !update.new.length) return;
    const { info } = this.#bench;
    const names = info.devices;
    this.#cards = new Map(names.map((name) => [name, this.#cards.get(name)]));
    const used = new Set(names.map((name) => this.#bench.devices.get(name).bus));
    const buses = info.buses.filter((bus) => used.has(bus.bus) || bus.faults.length);
    for (const bus of buses) {
      if (!this.#buses.has(bus.name)) this.#buses.set(bus.name, busCard(bus, this.#bench.busFaults));
      this.#buses.get(bus.name).show(bus);
    }
    const cards = [...this.#cards.values(), ...buses.map((bus) => this.#buses.get(bus.name))];
    arrange(
      this.#holder,
      cards.map((card) => card.element),
    );
  }
}

function chipCard(name, chip) {
  const status = make("span.status");
  const protections = make("p.protections");
  const injected = make("span.count");
  const part = make("span.quiet");
  const [light, values] = chip.channels ? [leds(chip), readings(chip)] : []; // not a neighbour's
  const details = [
    ...(chip.registers.length ? [registers(chip)] : []),
    controls(name, chip),
    ...(chip.faults.length && (chip.channels || chip.pins.length) ? [faults(name, chip.faults)] : []),
  ];
  const element = make(
    "article.card.panel",
    { "aria-label": name },
    make("header", { title: chip.title }, make("h2", {}, name), part, status),
    light && [make("div.window", {}, light.element, protections), values.element],
    fold([make("span", {}, "Details"), injected], false, ...details.map((each) => each.element)),
  );
  function show(device) {
    const { address, bus, state } = device;
    const where = address === null ? [] : [`0x${hex(address)}${bus === 1 ? "" : ` on bus ${bus}`}`];
    setText(part, [chip.chip.toUpperCase(), ...where].join(" · "));
    setText(status, state.status);
    element.dataset.status = state.status;
    setText(protections, state.faults.join(" · "));
    setText(injected, faultCount(device.injected));
    for (const each of [light, values, ...details]) each?.show(device);
  }
  return { element, show, chip };
}

const faultCount = ({ length }) => (length ? `${length} fault${length > 1 ? "s" : ""} on` : "");

function readings(chip) {
  const element = make("dl.readings");
  const cells = new Map();
  function cell(name) {
    if (!cells.has(name)) {
      cells.set(name, make("dd"));
      const title = `${name}: ${chip.state[name] ?? ""}`.replaceAll("`", "");
      element.append(make("div", { title }, make("dt", {}, labelled(name).label), cells.get(name)));
    }
    return cells.get(name);
  }
  function show({ state }) {
    const fields = Object.entries(state).filter(([name]) => !SHOWN_APART.includes(name));
    const isWord = ([, value]) => typeof value === "string";
    for (const [name, value] of fields.sort((a, b) => isWord(b) - isWord(a))) {
      setText(cell(name), reading(value, labelled(name).unit));
      cell(name).parentElement.classList.toggle("wide", Array.isArray(value));
    }
  }
  return { element, show };
}

function reading(value, unit) {
  if (Array.isArray(value)) return value.map((each) => reading(each, unit)).join(" ");
  if (typeof value === "string") return value;
  if (typeof value !== "number") return value === null ? "–" : JSON.stringify(value);
  return quantity(value, unit, Number.isInteger(value) ? 15 : 4);
}

function busCard({ bus, name }, declared) {
  const title = bus === 1 ? "I²C bus" : `I²C bus ${bus}`;
  const [speed, injected] = [make("span.quiet"), make("span.count")];
  const switches = faults(name, declared);
  const header = make("header", {}, make("h2", {}, title), speed);
  const details = fold([make("span", {}, "Details"), injected], false, switches.element);
  function show({ speed_hz: speedHz, scl, sda, faults: active }) {
    const lines = scl === null ? "" : ` · SCL on line ${scl}, SDA on line ${sda}`;
    setText(speed, quantity(speedHz, "Hz") + lines);
    setText(injected, faultCount(active));
    switches.show({ injected: active });
  }
  return { element: make("article.card.panel", { "aria-label": title }, header, details), show };
}
