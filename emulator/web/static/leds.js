// A chip's LED strings, which glow with their current.

import { make, setText } from "./dom.js";
import { milliamps } from "./format.js";

const FULL_GLOW_MA = 25;
const GAMMA = 2.2; // so that the glow follows the current as the eye follows an LED
const MOST_DRAWN = 14;

export function leds(chip) {
  const strings = Array.from({ length: chip.channels }, (_, index) => string(index + 1));
  const element = make(
    "ol.strings",
    { "aria-label": "LED strings" },
    strings.map((each) => each.element),
  );
  function show(device) {
    // Single LEDs stand side by side; strings lie one under another.
    element.classList.toggle("singles", device.params.leds_per_string === 1);
    element.classList.toggle("few", chip.channels <= 2);
    for (const each of strings) each.show(device);
  }
  return { element, show };
}

function string(number) {
  const row = make("span.leds");
  const figure = make("span.ma");
  const tag = make("span.number", {}, String(number));
  tag.style.color = `var(--lit-channel-${(number - 1) % 7})`;
  const element = make(
    "li.string",
    {},
    tag,
    row,
    make("span.current", {}, figure, make("small", {}, " mA")),
  );
  function show({ params, state, injected }) {
    const ma = state.current_ma[number - 1];
    const fault = (name) => injected.find((each) => each.fault === name && each.string === number);
    const count = Math.min(params.leds_per_string ?? 1, MOST_DRAWN);
    if (row.children.length !== count) {
      row.replaceChildren(...Array.from({ length: count }, () => make("i")));
    }
    const shorted = Math.ceil(((fault("led-short")?.leds ?? 0) * count) / params.leds_per_string);
    [...row.children].forEach((led, index) => led.classList.toggle("shorted", index < shorted));
    element.classList.toggle("open", Boolean(fault("led-open")));
    element.classList.toggle("unfitted", number > params.strings);
    element.style.setProperty(
      "--glow",
      (Math.min(ma / FULL_GLOW_MA, 1.5) ** (1 / GAMMA)).toFixed(2),
    );
    setText(figure, milliamps(ma));
  }
  return { element, show };
}
