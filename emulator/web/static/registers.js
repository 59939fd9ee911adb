// A chip's registers by field. A field that changes lights up, and the latest keeps a mark.

import { fold, make, setText } from "./dom.js";
import { hex } from "./format.js";

export function registers(chip) {
  const rows = new Map(chip.registers.map((each) => [each.address, row(each)]));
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

function row({ address, name, reset, fields }) {
  const byteCell = make("td.byte", { title: `0x${hex(reset)} after a reset` });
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
    byteCell,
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
    setText(byteCell, hex(byte));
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
