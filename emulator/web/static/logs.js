// The two lists under the scope, newest first. Choosing a line shows it on the scope.

import { tone, withoutLead, wordings } from "./decode.js";
import { arrange, make, setText } from "./dom.js";
import { instant } from "./format.js";

const TRAFFIC_LINES = 100;

const keyOf = (violation) => `${violation.time_ns} ${violation.rule} ${violation.message}`;

export class ViolationLog {
  #list;
  #note;
  #onChoose;
  #lines = new Map();
  #hints = [];
  #marked;

  constructor(section, onChoose) {
    this.#list = section.querySelector("ol");
    this.#note = section.querySelector("header span");
    this.#onChoose = onChoose;
  }

  show(violations, total) {
    const lines = new Map();
    for (const violation of violations.toReversed()) {
      const key = keyOf(violation);
      const line = this.#lines.get(key) ?? this.#line(violation);
      setText(line.querySelector(".repeats"), violation.count > 1 ? `×${violation.count}` : "");
      lines.set(key, line);
    }
    this.#lines = lines;
    arrange(this.#list, [...this.#hints, ...lines.values()]);
    const hidden = total - violations.length;
    setText(
      this.#note,
      hidden ? `${total}, of which ${hidden} are not listed` : String(total || ""),
    );
  }

  /** Hints stand above the violations, for as long as they hold. */
  showHints(hints) {
    this.#hints = hints.map(({ hint, device, message }) =>
      make(
        "li.hint",
        { "data-tone": "info" },
        make("span.severity", {}, "hint"),
        " ",
        make("b", {}, hint),
        device ? ` ${device}: ` : " ",
        message,
      ),
    );
    arrange(this.#list, [...this.#hints, ...this.#lines.values()]);
  }

  /** Marks the violation that the scope shows, or none. */
  mark(violation) {
    const button = violation && this.#lines.get(keyOf(violation))?.firstChild;
    if (button === this.#marked) return;
    this.#marked?.removeAttribute("aria-current");
    button?.setAttribute("aria-current", "true");
    this.#marked = button;
  }

  #line(violation) {
    const { severity, rule, device, message, time_ns: timeNs } = violation;
    const button = make(
      "button.violation",
      { "data-tone": severity, onclick: () => this.#onChoose(violation) },
      make(
        "span.head",
        {},
        make("span.severity", {}, severity),
        " ",
        make("b", {}, rule),
        " ",
        device,
        " ",
        make("span.repeats"),
        " ",
        make("span.when", {}, instant(timeNs)),
      ),
      make("span.message", {}, withoutLead(violation)),
    );
    button.title = message;
    return make("li", {}, button);
  }
}

export class TrafficLog {
  #list;
  #bench;
  #onChoose;
  #lines = new Map(); // by the lane's value

  constructor(section, bench, onChoose) {
    this.#list = section.querySelector("ol");
    this.#bench = bench;
    this.#onChoose = onChoose;
  }

  show() {
    // The lines hold still under a pointer or the keyboard's focus, so that one can be chosen.
    const inUse = matchMedia("(hover: hover)").matches && this.#list.matches(":hover");
    if (this.#lines.size && (inUse || this.#list.querySelector(":focus-visible"))) return;
    const entries = this.#bench.lanes
      .filter((lane) => lane.isTraffic)
      .flatMap((lane) => {
        const times = lane.times.slice(-TRAFFIC_LINES);
        return lane.values
          .slice(-TRAFFIC_LINES)
          .map((value, index) => ({ lane, value, endNs: times[index] }));
      });
    const latest = entries
      .filter(({ value }) => value)
      .sort((a, b) => a.endNs - b.endNs)
      .slice(-TRAFFIC_LINES);
    this.#lines = new Map(
      latest.map((entry) => [entry.value, this.#lines.get(entry.value) ?? this.#line(entry)]),
    );
    arrange(this.#list, [...this.#lines.values()].reverse());
  }

  #line(entry) {
    const { lane, value } = entry;
    const [text] = wordings(lane, value, this.#bench.chipOf(lane.device));
    const button = make(
      "button.transfer",
      {
        "data-tone": tone(value),
        title: `${lane.device}: ${text}`,
        onclick: () => this.#onChoose(entry),
      },
      make("span.when", {}, instant(value.start_ns ?? entry.endNs, 1e6)),
      " ",
      make("span.text", {}, text),
    );
    return make("li", {}, button);
  }
}
