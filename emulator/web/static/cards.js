// A card for each device, built from what its chip declares, and one for the bus.

import { controls } from "./controls.js";
import { arrange, make, setText } from "./dom.js";
import { faults } from "./faults.js";
import { hex, labelled, quantity } from "./format.js";
import { leds } from "./leds.js";
import { registers } from "./registers.js";

const SHOWN_APART = ["status", "current_ma", "faults"];

export class Cards {
  #holder;
  #bench;
  #cards = new Map();
  #bus;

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
    this.#bus ??= busCard(this.#bench.busFaults);
    this.#bus.show(info);
    const cards = [...this.#cards.values()];
    if (cards.some((card) => card.chip.address !== null) || info.i2c_faults.length) {
      cards.push(this.#bus);
    }
    arrange(
      this.#holder,
      cards.map((card) => card.element),
    );
  }
}

function chipCard(name, chip) {
  const status = make("span.status");
  const protections = make("p.protections");
  const hasRegisters = chip.registers.length > 0;
  const light = leds(chip);
  const parts = [
    readings(chip),
    ...(hasRegisters ? [registers(chip)] : []),
    controls(name, chip),
    faults(name, chip.faults, !hasRegisters),
  ];
  const address = chip.address === null ? "" : ` · 0x${hex(chip.address)}`;
  const part = make("span.quiet", {}, chip.chip.toUpperCase() + address);
  const element = make(
    "article.card.panel",
    { "aria-label": name },
    make("header", { title: chip.title }, make("h2", {}, name), part, status),
    make("div.window", {}, light.element, protections),
    parts.map((each) => each.element),
  );
  function show(device) {
    setText(status, device.state.status);
    element.dataset.status = device.state.status;
    setText(protections, device.state.faults.join(" · "));
    for (const each of [light, ...parts]) each.show(device);
  }
  return { element, show, chip };
}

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

function busCard(declared) {
  const speed = make("span.quiet");
  const switches = faults("i2c", declared, true);
  const header = make("header", {}, make("h2", {}, "I²C bus"), speed);
  function show(info) {
    setText(speed, quantity(info.i2c_speed_hz, "Hz"));
    switches.show({ injected: info.i2c_faults });
  }
  return {
    element: make("article.card.panel", { "aria-label": "I²C bus" }, header, switches.element),
    show,
  };
}
