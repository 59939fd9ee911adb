// A chip's registers by field. A field that changes lights up, and the latest keeps a mark.
// A byte that is typed in is written over the bus, as a driver would write it.

import { call, showError } from "./connection.js";
import { fold, make, setText } from "./dom.js";
import { hex } from "./format.js";
import { follow } from "./inputs.js";

export function registers(chip) {
  let target; // the device's bus and address
  const write = (data) => call("i2c_write", { ...target, data });
  const rows = new Map(chip.registers.map((each) => [each.address, row(each, write)]));
  const table = make(
    "table.registers",
    {},
    make(
      "tbody",
      {},
      [...rows.values()].map((each) => each.element),
    ),
  );
  function show(device) {
    target = { bus: device.bus, address: device.address };
    const changed = device.registers.flatMap(
      ([address, byte]) => rows.get(address)?.show(byte) ?? [],
    );
    if (!changed.length) return;
    for (const field of table.querySelectorAll(".changed")) field.classList.remove("changed");
    for (const field of changed) {
      field.classList.add("changed");
      for (const running of field.getAnimations()) running.cancel();
      field.animate([{ backgroundColor: "var(--flash)", offset: 0 }], {
        duration: 2000,
        easing: "ease-in",
      });
    }
  }
  return { element: fold("Registers", true, table), show };
}

function row({ address, name, reset, fields }, write) {
  let known = reset;
  const byteBox = make("input", {
    "aria-label": `Register 0x${hex(address)}`,
    title: `Type a byte in hex, and press Enter to write it. It is 0x${hex(reset)} after a reset.`,
    autocomplete: "off",
    spellcheck: "false",
    onfocus: () => byteBox.select(),
    onblur: () => (byteBox.value = hex(known)),
    onkeydown: ({ key }) => key === "Enter" && send(),
  });
  async function send() {
    const digits = /^(?:0x)?([0-9a-f]{1,2})$/i.exec(byteBox.value.trim())?.[1];
    if (digits) await write([address, parseInt(digits, 16)]);
    else showError(`A register takes one byte in hex, such as 1F, not '${byteBox.value}'.`);
    // The chip may not have stored it, so the box goes back to what the bench reports.
    delete byteBox.dataset.edited;
    follow(byteBox, hex(known));
  }
  const cells = fields.map((field) => {
    const value = make("b");
    const bits = field.high === field.low ? `bit ${field.low}` : `bits ${field.high}:${field.low}`;
    const title = `${field.doc} (${bits}, ${field.access})`;
    return { ...field, value, element: make("span.field", { title }, field.name, " ", value) };
  });
  const element = make(
    "tr",
    {},
    make("th", { scope: "row", title: name }, `0x${hex(address)}`),
    make("td.byte", {}, byteBox),
    make(
      "td",
      {},
      make(
        "div.fields",
        {},
        cells.map((cell) => cell.element),
      ),
    ),
  );
  /** Returns the elements of the fields that changed. */
  function show(byte) {
    follow(byteBox, hex((known = byte)));
    const changed = [];
    for (const cell of cells) {
      const value = (byte >> cell.low) & ((1 << (cell.high - cell.low + 1)) - 1);
      const before = cell.value.textContent;
      setText(cell.value, String(value));
      cell.element.classList.toggle("zero", value === 0);
      if (before && before !== String(value)) changed.push(cell.element);
    }
    return changed;
  }
  return { element, show };
}
