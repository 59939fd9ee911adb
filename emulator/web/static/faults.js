// A switch for each fault that a chip or the bus declares, with its arguments beside it.

import { fold, make } from "./dom.js";
import { inputFor } from "./inputs.js";
import { command } from "./connection.js";

// A fault can be on at several of these places at once. Its switch shows the chosen one.
const PLACES = ["string", "pin"];
const CONFIRM_MS = 600;

export function faults(device, declared) {
  const isShared = ({ name }) =>
    declared.length > 1 &&
    declared.every((fault) => fault.arguments.some((each) => each.name === name));
  const shared = (declared[0]?.arguments ?? [])
    .filter(isShared)
    .map((each) => argument(each, "fault"));
  const switches = declared.map((fault) => {
    const own = fault.arguments.filter((each) => !isShared(each));
    return faultSwitch(
      device,
      fault,
      own.map((each) => argument(each, fault.name)),
      shared,
    );
  });
  const clear = make("button", { onclick: () => command("clear", { device }) }, "Clear all");
  const when = fold(
    "When they strike",
    false,
    make(
      "div.arguments",
      {},
      shared.map((each) => each.element),
    ),
  );
  const footer = make("div.faults-footer", {}, when, clear);
  const element = fold("Faults", true, ...switches.map((each) => each.element), footer);
  function show({ injected }) {
    for (const each of switches) each.show(injected);
  }
  return { element, show };
}

function argument(parameter, owner) {
  const input = inputFor(parameter, `${owner} ${parameter.name}`);
  const element = make("label", {}, parameter.name === "us" ? "µs" : parameter.name, input);
  element.hidden = input.length === 1; // a choice of one
  return { name: parameter.name, input, element };
}

function faultSwitch(device, { name: fault, doc }, own, shared) {
  const place = own.find((each) => PLACES.includes(each.name));
  const toggle = make("input", { type: "checkbox", role: "switch", onchange: flip });
  const values = (inputs) =>
    Object.fromEntries(
      inputs
        .filter(({ input }) => input.value.trim())
        .map(({ name, input }) => [name, input.value]),
    );
  let active = [];
  let timer;
  const chosen = () =>
    active.find((each) => !place || String(each[place.name]) === place.input.value);

  function showKnown() {
    toggle.checked = Boolean(chosen());
    for (const { name, input } of own) {
      if (name === place?.name) continue;
      input.disabled = toggle.checked;
      if (toggle.checked) input.value = chosen()[name] ?? "";
    }
  }

  async function flip() {
    clearTimeout(timer);
    const obeyed = toggle.checked
      ? await command("inject", { device, fault, arguments: values([...own, ...shared]) })
      : await command("clear", { device, fault, arguments: values(place ? [place] : []) });
    // A fault that is over at once, such as a glitch, is never listed: its switch springs back.
    clearTimeout(timer);
    timer = setTimeout(showKnown, obeyed ? CONFIRM_MS : 0);
  }

  function show(injected) {
    const now = injected.filter((each) => each.fault === fault);
    if (JSON.stringify(now) === JSON.stringify(active)) return;
    const wasOn = Boolean(chosen());
    active = now;
    if (place && active.length && !chosen() && !wasOn)
      place.input.value = active.at(-1)[place.name];
    showKnown();
  }

  place?.input.addEventListener("change", showKnown);
  const label = make("label.switch", { title: doc.replaceAll("`", "") }, toggle, fault);
  return {
    element: make(
      "div.fault",
      {},
      label,
      make(
        "span.arguments",
        {},
        own.map((each) => each.element),
      ),
    ),
    show,
  };
}
