// Light or dark: the system's choice, unless the button has overruled it.

import { byId } from "./dom.js";

const KEY = "backlit-theme";
const INKS = [
  "text",
  "quiet",
  "line",
  "grid",
  "screen",
  "accent",
  "good",
  "warning",
  "error",
  "limit",
];
const CHANNELS = 7;

export function followTheme(onChange) {
  const system = matchMedia("(prefers-color-scheme: dark)");
  const button = byId("theme");
  let chosen = stored((storage) => storage.getItem(KEY));
  const isDark = () => (chosen ? chosen === "dark" : system.matches);
  const apply = () => {
    document.documentElement.dataset.theme = isDark() ? "dark" : "light";
    button.textContent = isDark() ? "Light" : "Dark";
    button.ariaLabel = `${button.textContent} theme`;
    onChange(palette());
  };
  button.onclick = () => {
    chosen = isDark() === system.matches ? button.textContent.toLowerCase() : null;
    stored((storage) => (chosen ? storage.setItem(KEY, chosen) : storage.removeItem(KEY)));
    apply();
  };
  system.onchange = apply;
  apply();
}

function stored(use) {
  try {
    return use(localStorage);
  } catch {
    return null; // the browser is set to keep nothing
  }
}

/** The style sheet's colours, for a canvas. */
function palette() {
  const probe = document.body.appendChild(document.createElement("i"));
  const ink = (name) => {
    probe.style.color = `var(--${name})`;
    return getComputedStyle(probe).color;
  };
  const inks = Object.fromEntries(INKS.map((name) => [name, ink(name)]));
  inks.channels = Array.from({ length: CHANNELS }, (_, index) => ink(`channel-${index}`));
  inks.mono = getComputedStyle(probe).getPropertyValue("--mono");
  probe.remove();
  return inks;
}
