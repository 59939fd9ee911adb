// An input for a declared parameter. The bench checks what is typed, so `4k99` and `0x36` work.

import { make } from "./dom.js";

const MOST_OPTIONS = 8;

export function inputFor(parameter, label) {
  const attributes = { "aria-label": label, title: parameter.doc };
  const options = optionsOf(parameter);
  const input = options
    ? make(
        "select",
        attributes,
        options.map((option) => make("option", {}, String(option))),
      )
    : make("input", {
        ...attributes,
        placeholder: "any",
        autocomplete: "off",
        spellcheck: "false",
      });
  if (parameter.default !== null) input.value = parameter.default;
  return input;
}

function optionsOf({ choices, whole, low, high, default: given }) {
  if (choices.length) return choices;
  if (!whole || given === null || high === null || high - low >= MOST_OPTIONS) return null;
  return Array.from({ length: high - low + 1 }, (_, index) => low + index);
}

/** Shows the bench's value in an input, unless somebody is typing there. */
export function follow(input, value) {
  if (!input.oninput) {
    input.oninput = () => (input.dataset.edited = "yes");
    for (const done of ["change", "blur"])
      input.addEventListener(done, () => delete input.dataset.edited);
  }
  if (!input.dataset.edited && input.value !== String(value)) input.value = value;
}
