// What the browser knows of the bench.

import { Lane } from "./lane.js";

export class Bench {
  nowNs = 0;
  shiftNs = 0; // added to the times that are shown
  info = { devices: [] };
  chips = new Map(); // declarations, by chip
  devices = new Map(); // the latest info and state, by name
  busFaults = [];
  violations = [];
  #lanes = new Map(); // by device, then by kind and pin

  /** `view` is the stretch of time on the screen, which is kept when old items are dropped. */
  take(update, view) {
    if (update.reset) {
      for (const map of [this.chips, this.devices, this.#lanes]) map.clear();
      this.busFaults = update.bus_faults;
    }
    this.nowNs = update.time_ns;
    this.violations = update.violations ?? this.violations;
    if (update.bench) this.#keepOnly(update.bench);
    for (const chip of update.chips) this.chips.set(chip.chip, chip);
    for (const device of update.devices) this.devices.set(device.name, device);
    for (const name of update.new ?? []) this.#lanes.delete(name);
    for (const { device, kind, pin, items } of update.lanes) {
      if (!this.#lanes.has(device)) this.#lanes.set(device, new Map());
      const lanes = this.#lanes.get(device);
      if (!lanes.has(`${kind} ${pin}`)) lanes.set(`${kind} ${pin}`, new Lane(device, kind, pin));
      const lane = this.lane(device, kind, pin);
      lane.add(items);
      if (view && lane.isFull) {
        const marked = this.violations.filter((each) => each.device === device);
        lane.thin(
          marked.map((each) => each.time_ns),
          view,
        );
      }
    }
  }

  #keepOnly(info) {
    this.info = info;
    for (const name of this.devices.keys()) {
      if (info.devices.includes(name)) continue;
      this.devices.delete(name);
      this.#lanes.delete(name);
    }
  }

  /** What the chip of a device declares. A bus has none. */
  chipOf(name) {
    return this.chips.get(this.devices.get(name)?.chip);
  }

  lane(device, kind, pin = "") {
    return this.#lanes.get(device)?.get(`${kind} ${pin}`);
  }

  /** The buses that carried a transfer which no device answered. */
  get busNames() {
    return [...this.#lanes.keys()].filter((name) => !this.devices.has(name));
  }

  lanesOf(device) {
    return [...(this.#lanes.get(device)?.values() ?? [])];
  }

  get lanes() {
    return [...this.#lanes.keys()].flatMap((device) => this.lanesOf(device));
  }

  get earliestNs() {
    return Math.min(this.nowNs, ...this.lanes.map((lane) => lane.times[0]));
  }
}
