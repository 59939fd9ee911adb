// Adds the pictures to a report: the curve, the scope, and each violation against its limit.

import { Bench } from "./bench.js";
import { Curve } from "./curve.js";
import { byId, make } from "./dom.js";
import { Scope } from "./scope.js";
import { Screen } from "./screen.js";
import { followTheme } from "./theme.js";

const LIGHT_PX = 90; // more height for each light than the least
const THINNED = "The run is long, so the light keeps its extremes and leaves out the steps between.";

const { recordings, curve, findings } = JSON.parse(byId("drawn").textContent);
const benches = recordings.map((recording) => {
  const bench = new Bench();
  bench.shiftNs = recording.shift_ns;
  bench.take(recording);
  return bench;
});
const pictures = new Map(); // by element
const resizes = new ResizeObserver((entries) => {
  for (const { target } of entries) pictures.get(target).draw(inks);
});
let inks;
let scope;

function add(element, picture) {
  pictures.set(element, picture);
  resizes.observe(element);
}

if (byId("curve")) add(byId("curve"), new Curve(byId("curve"), curve, findings));

if (byId("scope")) {
  scope = new Scope(byId("scope"), benches[0], false);
  byId("screen").style.height = `${scope.screen.heightPx(LIGHT_PX)}px`;
  if (recordings[0].is_thinned) byId("hint").prepend(THINNED, make("br"));
  scope.fit();
}

for (const figure of document.querySelectorAll("figure[data-violation]")) {
  const bench = benches[figure.dataset.recording];
  const violation = bench.violations[figure.dataset.violation];
  const element = make("div.screen", { role: "img", "aria-label": `${violation.rule} on a scope` });
  const screen = new Screen(element, bench, violation.device);
  screen.select(violation);
  if (!screen.isKept) continue;
  screen.showSelected();
  figure.append(element);
  add(element, screen);
}

followTheme((chosen) => {
  inks = chosen;
  scope?.setInks(inks);
  for (const picture of pictures.values()) picture.draw(inks);
});
