// Where a violation lies in the trace, and what its limit looks like there. It follows from the
// violation's unit and times, so the rules of any chip can be drawn.

import { NS_PER, duration, quantity } from "./format.js";

const SLACK_NS = 2;
const EDGES_PER_PERIOD = 4; // with room for a signal that was replaced on the way

/**
 * Returns the `lane` to look at, the offending stretch (`fromNs`, `toNs`), and labels for what was
 * `measured` and for the `limit`. A limit on time ends at `limitNs`; one on current is `limitMa`.
 */
export function locate(violation, bench) {
  const { device, pin, unit, measured, limit, start_ns: startNs, time_ns: timeNs } = violation;
  const pinLane = pin === null ? undefined : bench.lane(device, "pin", pin);
  const light = bench.lane(device, "light");
  const transfer = transferAt(bench.lane(device, "i2c"), timeNs);
  const label = (value) => quantity(value, unit, unit === "mA" ? 4 : 7);
  const place = {
    lane: pinLane ?? transfer?.lane ?? light,
    fromNs: startNs,
    toNs: timeNs,
    measured: unit && measured !== null ? label(measured) : violation.rule,
    limit: unit && limit !== null ? `limit ${label(limit)}` : "",
  };
  // These two rules on the light mean something else by their units.
  if (violation.rule === "blink") place.limit = `seen as a blink up to ${label(limit)}`;
  if (violation.rule === "flicker") {
    const period = pinLane && inLastPeriod(pinLane, { ...violation, measured: 100 }, place);
    const { fromNs = startNs, toNs = timeNs } = period ?? {};
    return { ...place, fromNs, toNs, measured: `the light varies by ${place.measured}` };
  }
  if (measured !== null && Object.hasOwn(NS_PER, unit)) {
    const lengthNs = Math.round(measured * NS_PER[unit]);
    const fromNs = pulseStart(pinLane, startNs, timeNs, lengthNs);
    const limitNs = limit === null ? undefined : fromNs + limit * NS_PER[unit];
    return { ...place, lane: pinLane ?? light, fromNs, toNs: fromNs + lengthNs, limitNs };
  }
  if (unit === "mA" && limit !== null) {
    const toNs = violation.end_ns || timeNs;
    if (violation.end_ns) place.measured += ` for ${duration(toNs - startNs, 3)}`;
    return { ...place, lane: light, toNs, limitMa: limit };
  }
  if (pinLane && measured && limit && (unit === "Hz" || unit === "%")) {
    return { ...place, ...inLastPeriod(pinLane, violation, place) };
  }
  if (transfer && !pinLane && startNs === timeNs) {
    const { fromNs, toNs } = transfer;
    const limitNs =
      unit === "Hz" && limit ? fromNs + ((toNs - fromNs) * measured) / limit : undefined;
    return { ...place, fromNs, toNs, limitNs };
  }
  return place;
}

/** A measured pulse either opens the stretch from the cause to the verdict, or closes it. */
function pulseStart(lane, startNs, timeNs, lengthNs) {
  const endNs = startNs + lengthNs;
  const edgeNs = lane?.edgeBefore(endNs + SLACK_NS) ?? -Infinity;
  return endNs >= timeNs - SLACK_NS || edgeNs >= endNs - SLACK_NS ? startNs : timeNs - lengthNs;
}

/** A frequency is drawn as a period, and a duty as a high time. */
function inLastPeriod(lane, { unit, measured, limit, time_ns: timeNs }, place) {
  const endNs = riseBefore(lane, timeNs) ?? timeNs;
  const fromNs = unit === "Hz" ? endNs - 1e9 / measured : riseBefore(lane, endNs - 1);
  if (fromNs === null) return {};
  const lengthNs = (value) => (unit === "Hz" ? 1e9 / value : ((endNs - fromNs) * value) / 100);
  return {
    fromNs,
    toNs: fromNs + lengthNs(measured),
    limitNs: fromNs + lengthNs(limit),
    measured: `${place.measured} (${duration(lengthNs(measured))})`,
    limit: `${place.limit} (${duration(lengthNs(limit))})`,
  };
}

function riseBefore(lane, ns) {
  for (let edges = 0; edges < EDGES_PER_PERIOD; edges++) {
    const edgeNs = lane.edgeBefore(ns);
    if (edgeNs === null) return null;
    if (lane.levelAt(edgeNs) === 1 && lane.levelAt(edgeNs - 1) !== 1) return edgeNs;
    ns = edgeNs - 1;
  }
  return null;
}

function transferAt(lane, ns) {
  if (!lane) return null;
  const index = lane.indexAt(ns - 1) + 1;
  const fromNs = lane.values[index]?.start_ns;
  return fromNs <= ns ? { lane, fromNs, toNs: lane.times[index] } : null;
}
