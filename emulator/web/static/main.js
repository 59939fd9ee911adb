// Passes each update from the daemon to the parts of the page.

import { Bench } from "./bench.js";
import { Cards } from "./cards.js";
import { byId, make, setText } from "./dom.js";
import { instant } from "./format.js";
import { Connection, command } from "./connection.js";
import { TrafficLog, ViolationLog } from "./logs.js";
import { Scope } from "./scope.js";
import { followTheme } from "./theme.js";

const bench = new Bench();
const cards = new Cards(byId("cards"), bench);
const download = make(
  "a.button",
  { id: "vcd", href: "trace.vcd", download: true, "aria-label": "Download VCD" },
  make("span", {}, "Download\u00a0"),
  "VCD",
);
const scope = new Scope(byId("scope"), bench, true, download);
const violations = new ViolationLog(byId("violations"), showViolation);
const traffic = new TrafficLog(byId("traffic"), bench, (entry) => scope.showTraffic(entry));
const connection = new Connection(take);
let awaited = null; // a violation whose device is being fetched

function take(update) {
  const moved = update.time_ns !== bench.nowNs;
  bench.take(update, scope.view);
  if (update.reset) scope.reset();
  if (update.bench) showBench(update.bench);
  cards.take(update);
  if (update.violations) violations.show(update.violations, update.violation_count);
  if (update.hints) violations.showHints(update.hints);
  if (update.reset && awaited) {
    scope.showViolation(awaited);
    awaited = null;
  }
  if (moved || update.lanes.length || update.bench || update.violations) scope.redraw();
  if (scope.view.isLive) traffic.show();
  violations.mark(scope.violation);
  setText(byId("time"), instant(bench.nowNs, bench.info.clock === "wall" ? 1e8 : 1e3));
}

function showBench({ name, clock, devices, device_count: count }) {
  document.title = `${name} · Backlit`;
  setText(byId("bench"), name);
  setText(byId("clock"), `${clock} clock`);
  setText(byId("found"), `${devices.length} of ${count} devices`);
  byId("advance").hidden = clock !== "virtual";
  byId("finder").hidden = count <= 8 && !byId("find").value;
  byId("no-devices").hidden = count > 0;
}

function showViolation(violation) {
  if (bench.devices.has(violation.device) || bench.devices.size === bench.info.device_count) {
    scope.showViolation(violation);
    violations.mark(violation);
  } else {
    awaited = violation;
    connection.watch((byId("find").value = violation.device));
  }
}

byId("find").oninput = ({ target }) => connection.watch(target.value.trim());
for (const button of byId("advance").children) {
  button.onclick = () => command("advance", { time: button.value });
}
byId("reset").onclick = () => command("reset");
followTheme((inks) => scope.setInks(inks));
