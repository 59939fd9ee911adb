// Violations on the scope: a flag for each, and dimension lines for the chosen one.

export const DIMENSIONS_PX = 48;

export function paintFlag(pen, { top, bottom }, violation) {
  const x = pen.x(violation.time_ns);
  const flag = new Path2D();
  for (const corner of [
    [x - 5, top],
    [x + 5, top],
    [x, bottom - 2],
  ])
    flag.lineTo(...corner);
  flag.closePath();
  pen.stroke(flag, pen.inks.screen, 3);
  pen.fill(flag, pen.inks[violation.severity]);
}

/** `place` is from `locate`. The row has `DIMENSIONS_PX` of room under it. */
export function paintDimensions(pen, row, place, severity) {
  const ink = pen.inks[severity];
  const [fromX, toX] = [pen.x(place.fromNs), pen.x(place.toNs)];
  if (Math.max(toX, pen.x(place.limitNs ?? 0)) < pen.left || fromX > pen.right) return;
  const [measuredY, limitY] = [row.bottom + 16, row.bottom + 37];
  pen.box(fromX, 0, toX - fromX, pen.height, ink, 0.06);
  pen.box(fromX, row.top - 3, toX - fromX, row.bottom - row.top + 6, ink, 0.2);
  for (const x of [fromX, toX])
    pen.line(
      [
        [x, row.top - 3],
        [x, measuredY + 6],
      ],
      ink,
    );
  if (place.limitNs !== undefined) {
    const x = pen.x(place.limitNs);
    pen.line(
      [
        [x, row.top - 6],
        [x, limitY + 7],
      ],
      pen.inks.limit,
      2,
      [5, 3],
    );
    pen.line(
      [
        [fromX, measuredY + 6],
        [fromX, limitY + 7],
      ],
      pen.inks.limit,
    );
    dimension(pen, fromX, x, limitY, place.limit, pen.inks.limit);
  } else if (place.limit) {
    pen.tag(place.limit, (fromX + toX) / 2, limitY, pen.inks.limit);
  }
  if (place.limitMa !== undefined) {
    const y = row.bottom - ((row.bottom - row.top) * place.limitMa) / row.fullScaleMa;
    pen.line(
      [
        [pen.left, y],
        [pen.right, y],
      ],
      pen.inks.limit,
      2,
      [5, 3],
    );
  }
  dimension(pen, fromX, toX, measuredY, place.measured, ink);
}

/** An arrow at each end, and the label between them, or beside them where it does not fit. */
function dimension(pen, fromX, toX, y, label, ink) {
  pen.line(
    [
      [fromX, y],
      [toX, y],
    ],
    ink,
    1.5,
  );
  if (toX - fromX > 14) {
    for (const [x, inwards] of [
      [fromX, 5],
      [toX, -5],
    ]) {
      pen.line(
        [
          [x + inwards, y - 3],
          [x, y],
          [x + inwards, y + 3],
        ],
        ink,
        1.5,
      );
    }
  }
  const [left, right] = [Math.max(fromX, pen.left), Math.min(toX, pen.right)];
  const half = pen.measure(label) / 2 + 11;
  const beside = left - 2 * half > pen.left ? left - half : right + half;
  pen.tag(label, right - left > 2 * half + 6 ? (left + right) / 2 : beside, y, ink);
}
