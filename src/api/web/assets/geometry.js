// Points, boxes and curves, in CSS pixels.

/** @typedef {{x: number, y: number}} Point */
/** @typedef {{width: number, height: number}} Size */
/** A rectangle, by its center. @typedef {Point & Size} Box */
/** A quadratic Bézier curve. @typedef {{from: Point, control: Point, to: Point}} Curve */

/** @type {(from: Point, to: Point, share: number) => Point} */
export const between = (from, to, share) => ({
  x: from.x + (to.x - from.x) * share,
  y: from.y + (to.y - from.y) * share,
});

/** @type {(from: Point, to: Point) => number} */
export const distance = (from, to) => Math.hypot(to.x - from.x, to.y - from.y);

/** The unit vector at a right angle to a line. @type {(from: Point, to: Point) => Point} */
export function normal(from, to) {
  const length = distance(from, to) || 1;
  return { x: (from.y - to.y) / length, y: (to.x - from.x) / length };
}

/** @type {(point: Point, direction: Point, length: number) => Point} */
export const moved = (point, direction, length) => ({
  x: point.x + direction.x * length,
  y: point.y + direction.y * length,
});

/** How far a box reaches from its center in a direction. @type {(size: Size, direction: Point) => number} */
export const reach = ({ width, height }, { x, y }) => (Math.abs(x) * width + Math.abs(y) * height) / 2;

/** @type {(one: Box, other: Box, gap?: number) => boolean} */
export const overlap = (one, other, gap = 0) =>
  Math.abs(one.x - other.x) < (one.width + other.width) / 2 + gap &&
  Math.abs(one.y - other.y) < (one.height + other.height) / 2 + gap;

/** @type {(outer: Box, inner: Box) => boolean} */
export const contains = (outer, inner) =>
  Math.abs(outer.x - inner.x) <= (outer.width - inner.width) / 2 &&
  Math.abs(outer.y - inner.y) <= (outer.height - inner.height) / 2;

/** @type {(point: Point, side: number) => Box} */
export const square = ({ x, y }, side) => ({ x, y, width: side, height: side });

/** The smallest box around some points. @type {(points: Point[]) => Box} */
export function around(points) {
  const [xs, ys] = [points.map(({ x }) => x), points.map(({ y }) => y)];
  const [left, right, top, bottom] = [Math.min(...xs), Math.max(...xs), Math.min(...ys), Math.max(...ys)];
  return { x: (left + right) / 2, y: (top + bottom) / 2, width: right - left, height: bottom - top };
}

/** The size that any of several sizes fits in. @type {(sizes: Size[]) => Size} */
export const largest = (sizes) => ({
  width: Math.max(...sizes.map(({ width }) => width)),
  height: Math.max(...sizes.map(({ height }) => height)),
});

/** A curve whose middle is `bend` away from the straight line. @type {(from: Point, to: Point, bend: number) => Curve} */
export const curve = (from, to, bend) => ({
  from,
  control: moved(between(from, to, 0.5), normal(from, to), 2 * bend),
  to,
});

/** @type {(curve: Curve, share: number) => Point} */
export const along = ({ from, control, to }, share) =>
  between(between(from, control, share), between(control, to, share), share);

/** The first part of a curve. @type {(whole: Curve, share: number) => Curve} */
export const upTo = (whole, share) => ({
  from: whole.from,
  control: between(whole.from, whole.control, share),
  to: along(whole, share),
});

/**
 * Counts the other boxes that a link between two boxes passes through, if it is bent by `bend`.
 * @type {(boxes: Box[], ends: number[], bend: number) => number}
 */
export function boxesCrossed(boxes, [start, end], bend) {
  const [from, to] = [boxes[start], boxes[end]];
  const [across, length] = [normal(from, to), distance(from, to)];
  let crossed = 0;
  for (const box of boxes) {
    const [x, y] = [box.x - from.x, box.y - from.y];
    const share = (x * across.y - y * across.x) / length;
    if (box === from || box === to || share <= 0 || share >= 1) continue;
    const aside = x * across.x + y * across.y - 4 * bend * share * (1 - share);
    if (Math.abs(aside) < reach(box, across) + 3) crossed++;
  }
  return crossed;
}

/**
 * By what factor the distance between two boxes must grow for them to be `gap` apart.
 * @type {(one: Box, other: Box, gap: Size) => number}
 */
export const spreadOf = (one, other, gap) =>
  Math.min(
    ((one.width + other.width) / 2 + gap.width) / Math.abs(one.x - other.x),
    ((one.height + other.height) / 2 + gap.height) / Math.abs(one.y - other.y),
  );

/** The factor that puts all boxes `gap` apart. @type {(boxes: Box[], gap: Size) => number} */
export function spread(boxes, gap) {
  let most = 0;
  for (const [index, one] of boxes.entries()) {
    for (const other of boxes.slice(0, index)) most = Math.max(most, spreadOf(one, other, gap));
  }
  return most;
}

/** @type {(points: Point[], sizes: Size[], zoom: number) => Box[]} */
export const boxesAt = (points, sizes, zoom) =>
  points.map(({ x, y }, index) => ({ ...sizes[index], x: x * zoom, y: y * zoom }));
