// I²C transfers, single-wire frames and violations in words.

import { duration, hex } from "./format.js";

const bytesOf = (text) => text.toUpperCase().match(/../g) ?? [];

/** The wordings of a transfer or a frame, from the fullest to the shortest. */
export function wordings(lane, value, chip) {
  if (lane.kind === "frame") {
    const text = String(value.text ?? "frame");
    const short = text.split(": ").at(-1);
    return [value.ack ? `${text}, acknowledged` : text, short, short.split(",")[0]];
  }
  const [[address, firstReads, firstBytes]] = value.messages;
  const parts = value.messages.map(([to, reads, bytes, length], index) =>
    [
      ...(index && to !== address ? [`0x${hex(to)}`] : []),
      reads ? "R" : "W",
      ...bytesOf(bytes),
      ...(2 * length > bytes.length ? [`… (${length} bytes)`] : []),
    ].join(" "),
  );
  const pointer = firstReads ? NaN : parseInt(firstBytes.slice(0, 2), 16);
  const register = chip?.registers.find((each) => each.address === pointer);
  const troubles = [...new Set([value.failure, ...value.faults].filter(Boolean))];
  if (value.stretch_ns) troubles.push(`held ${duration(value.stretch_ns)}`);
  const short = [parts.join(" "), ...troubles].join(" · ");
  const plain = `0x${hex(address)} ${short}`;
  return [register ? `${plain} · ${register.name}` : plain, plain, short, parts.join(" ")];
}

/** `error`, `warning` or `accent`: how a transfer or a frame fared. */
export function tone(value) {
  if (value.failure) return "error";
  return value.faults?.length || value.applied === false ? "warning" : "accent";
}

/** A transfer's bytes as `{fromNs, toNs, text}`, if it has them all. */
export function cells(value, endNs) {
  const texts = value.messages.flatMap(([address, reads, bytes]) => [
    `0x${hex(address)} ${reads ? "R" : "W"}`,
    ...bytesOf(bytes),
  ]);
  if (texts.length !== value.wire_bytes) return null;
  if (value.failure) texts.push(`${texts.pop()} ${value.failure}`);
  const byteNs = (endNs - value.start_ns - value.stretch_ns) / texts.length;
  const edgeNs = (index) => value.start_ns + index * byteNs + (index ? value.stretch_ns : 0);
  return texts.map((text, index) => ({ fromNs: edgeNs(index), toNs: edgeNs(index + 1), text }));
}

/** A violation's message, without the device and the time that it begins with. */
export function withoutLead({ device, message }) {
  const lead = `${device} at `;
  return message.startsWith(lead) ? message.slice(message.indexOf(": ", lead.length) + 2) : message;
}
