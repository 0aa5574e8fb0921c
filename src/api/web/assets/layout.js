// Where the routers go. No one layout suits a fabric, a mesh and a ring, so several are tried in
// the room that there is, and the clearest is taken.

import { around, boxesAt, boxesCrossed, largest, spread, spreadOf } from "./geometry.js";
import { byStress, hopsFrom } from "./stress.js";

/** @typedef {import("./geometry.js").Point} Point */
/** @typedef {import("./geometry.js").Size} Size */

/** A small network is not stretched beyond this length of a link. */
const LONGEST_HOP = { width: 230, height: 170 };
/** The room that a layout should leave between any two boxes, and on a link for its label. */
const GAP = { width: 8, height: 8 };
const LINK_GAP = { width: 44, height: 34 };

/** @param {number[]} numbers */
const mean = (numbers) => numbers.reduce((sum, number) => sum + number, 0) / (numbers.length || 1);

/** The routers that have clearly more links than most, such as spines. @param {number[][]} neighbors */
function hubsOf(neighbors) {
  const degrees = neighbors.map(({ length }) => length).sort((one, other) => one - other);
  const [usual, most] = [degrees[degrees.length >> 1], degrees[degrees.length - 1]];
  return [...neighbors.keys()].filter((node) => neighbors[node].length > Math.max(usual, 0.7 * most, 2));
}

/** Whether many routers share two or more neighbors with two others, as leaves do. @param {number[][]} neighbors */
function isFabric(neighbors) {
  const multihomed = neighbors.filter(({ length }) => length > 1).map(String);
  const leaves = multihomed.filter((list) => multihomed.filter((other) => other === list).length > 2);
  return leaves.length >= neighbors.length / 3;
}

/** Rows by the distance from the hubs, in units of a hop. @type {(neighbors: number[][], hubs: number[]) => Point[]} */
function inRows(neighbors, hubs) {
  const hops = hopsFrom(neighbors, hubs.length ? hubs : neighbors[0]);
  const unreached = Math.max(0, ...hops.values()) + 1;
  const points = neighbors.map((_, node) => ({ x: 0, y: hops.get(node) ?? unreached }));
  const rows = Array.from({ length: unreached + 1 }, (_, y) => [...points.keys()].filter((node) => points[node].y === y));
  const width = Math.max(...rows.map(({ length }) => length));
  for (const [y, row] of rows.entries()) {
    const above = (/** @type {number} */ node) =>
      mean(neighbors[node].filter((other) => points[other].y < y).map((other) => points[other].x));
    row.sort((one, other) => above(one) - above(other));
    row.forEach((node, index) => (points[node].x = ((index + 0.5) / row.length) * width));
  }
  return points.map(({ x, y }) => ({ x, y: 2 * y }));
}

/** An order in which most routers come next to a neighbor. @type {(neighbors: number[][], skipped: number[]) => number[]} */
function depthFirst(neighbors, skipped) {
  const seen = new Set(skipped);
  const visit = (/** @type {number} */ node) => {
    if (seen.has(node)) return;
    seen.add(node);
    neighbors[node].forEach(visit);
  };
  neighbors.forEach((_, node) => visit(node));
  return [...seen].slice(skipped.length);
}

/**
 * Points that are evenly spaced for boxes of size `box`, on an oval that fills `room`.
 * @type {(count: number, room: Size, box: Size) => Point[]}
 */
function oval(count, room, box) {
  // A long ring needs the corners too, so its oval is squarer.
  const power = count > 16 ? 0.6 : 1;
  const bulge = (/** @type {number} */ value) => (Math.sign(value) * Math.abs(value) ** power) / 2;
  const outline = Array.from({ length: 4097 }, (_, index) => {
    const angle = (index / 2048) * Math.PI;
    return { x: -bulge(Math.cos(angle)) * room.width, y: -bulge(Math.sin(angle)) * room.height };
  });
  let length = 0;
  const lengths = outline.map(({ x, y }, index) => {
    const last = outline[Math.max(0, index - 1)];
    const [across, down] = [Math.abs(x - last.x) / (box.width + 16), Math.abs(y - last.y) / (box.height + 16)];
    return (length += count > 16 ? Math.max(across, down) : Math.hypot(x - last.x, y - last.y));
  });
  return Array.from({ length: count }, (_, index) => outline[lengths.findIndex((it) => it >= (index / count) * length)]);
}

/** The hubs inside, and the others around them. @type {(neighbors: number[][], hubs: number[], room: Size, box: Size) => Point[]} */
function inRing(neighbors, hubs, room, box) {
  const rim = depthFirst(neighbors, hubs);
  const most = Math.max(2, rim.length / 2.5);
  const outer = {
    width: Math.min(room.width, most * LONGEST_HOP.width),
    height: Math.min(room.height, most * LONGEST_HOP.height),
  };
  const share = hubs.length > 1 ? 0.36 : 0;
  const inner = { width: outer.width * share, height: outer.height * share };
  const places = [...oval(rim.length, outer, box), ...oval(hubs.length, inner, box)];
  const order = [...rim, ...hubs];
  return neighbors.map((_, node) => places[order.indexOf(node)]);
}

/**
 * A ring folded into a grid of about the shape of `room`, in units of a hop. It runs to and fro
 * along an even number of rows, and returns up the first column.
 * @type {(neighbors: number[][], room: Size, box: Size) => Point[]}
 */
function folded(neighbors, room, box) {
  const shape = room.height / (box.height + 24) / (room.width / (box.width + 24));
  const rows = 2 * Math.max(1, Math.round(Math.sqrt(neighbors.length * shape) / 2));
  const columns = Math.max(2, Math.ceil(neighbors.length / rows));
  const row = (/** @type {number} */ y) =>
    Array.from({ length: columns - 1 }, (_, x) => ({ x: y % 2 ? columns - 1 - x : x + 1, y }));
  const ys = [...Array(rows).keys()];
  const cells = [...ys.flatMap(row), ...ys.map((y) => ({ x: 0, y: rows - 1 - y }))];
  // Spare cells are left out of the first column, where the ring runs straight.
  const spare = cells.length - neighbors.length;
  cells.splice(cells.length - 1 - spare, spare);
  cells.unshift(...cells.splice(-1));
  const order = depthFirst(neighbors, []);
  return neighbors.map((_, node) => cells[order.indexOf(node)]);
}

/** Centers points whose unit is a hop, and stretches them. @type {(points: Point[], room: Size) => Point[]} */
function fitted(points, room) {
  const all = around(points);
  const across = Math.min(LONGEST_HOP.width, room.width / all.width);
  const down = Math.min(LONGEST_HOP.height, room.height / all.height);
  return points.map(({ x, y }) => ({ x: (x - all.x) * across, y: (y - all.y) * down }));
}

/** @type {(points: Point[]) => Point[]} */
const turned = (points) => points.map(({ x, y }) => ({ x: y, y: x }));

/** Lower is better. @type {(points: Point[], sizes: Size[], edges: number[][]) => number} */
function clutter(points, sizes, edges) {
  const boxes = boxesAt(points, sizes, 1);
  const zoom = Math.max(1, spread(boxes, GAP));
  if (!Number.isFinite(zoom)) return Infinity;
  const shortLinks = mean(edges.map(([from, to]) => Math.max(1, spreadOf(boxes[from], boxes[to], LINK_GAP))));
  const apart = boxesAt(points, sizes, zoom);
  const crossed = mean(edges.map((ends) => boxesCrossed(apart, ends, 0)));
  return 3 * Math.log(zoom) + Math.log(shortLinks || 1) + 2 * crossed;
}

/**
 * Returns a function that places boxes around the origin, with their centers within `room`. The
 * boxes may overlap there, but no two have the same center, so zooming in parts them.
 * @type {(sizes: Size[], edges: number[][]) => (room: Size) => Point[]}
 */
export function layoutOf(sizes, edges) {
  /** @type {number[][]} */
  const neighbors = sizes.map(() => []);
  for (const [from, to] of edges) {
    neighbors[from].push(to);
    neighbors[to].push(from);
  }
  for (const list of neighbors) list.sort((one, other) => one - other);
  const hubs = hubsOf(neighbors);
  const [stressed, rows] = [byStress(neighbors), inRows(neighbors, hubs)];
  const isRing = neighbors.every(({ length }) => length === 2);
  const isMesh = edges.length > sizes.length ** 2 / 3;
  const rowBias = isFabric(neighbors) && !isMesh ? -1 : 1;
  return (room) => {
    const ring = inRing(neighbors, hubs.length <= sizes.length / 4 ? hubs : [], room, largest(sizes));
    // The bias is in the units of `clutter`, and favors the layout that shows the network's shape.
    const candidates = [
      { points: fitted(stressed, room), bias: 0 },
      { points: fitted(turned(stressed), room), bias: 0.1 },
      { points: fitted(rows, room), bias: rowBias },
      { points: fitted(turned(rows), room), bias: rowBias + 0.1 },
      { points: ring, bias: (isRing || isMesh) && sizes.length > 4 ? -1 : 0.8 },
      ...(isRing ? [{ points: fitted(folded(neighbors, room, largest(sizes)), room), bias: 0.1 }] : []),
    ];
    const scores = candidates.map(({ points, bias }) => clutter(points, sizes, edges) + bias);
    return candidates[scores.indexOf(Math.min(...scores))].points;
  };
}
