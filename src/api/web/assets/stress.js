// A layout for any graph: nodes are as far apart on the page as they are in hops.
// The method is stress minimisation by gradient descent, one pair at a time (arXiv:1710.04626).

/** @typedef {import("./geometry.js").Point} Point */

const ROUNDS = 60;

/** The hops from the nearest of some nodes. @type {(neighbors: number[][], from: number[]) => Map<number, number>} */
export const hopsFrom = (neighbors, from) => {
  const hops = new Map(from.map((node) => [node, 0]));
  for (const [node, count] of hops) {
    for (const next of neighbors[node]) if (!hops.has(next)) hops.set(next, count + 1);
  }
  return hops;
};

/**
 * Turns the points so that they are wider than tall, with the first at the upper left.
 * @param {Point[]} points
 */
function level(points) {
  const mean = (/** @type {(point: Point) => number} */ value) =>
    points.reduce((sum, point) => sum + value(point), 0) / points.length;
  const [middleX, middleY] = [mean(({ x }) => x), mean(({ y }) => y)];
  const skew = mean(({ x, y }) => 2 * (x - middleX) * (y - middleY));
  const angle = Math.atan2(skew, mean(({ x, y }) => (x - middleX) ** 2 - (y - middleY) ** 2)) / 2;
  const turned = points.map(({ x, y }) => ({
    x: (x - middleX) * Math.cos(angle) + (y - middleY) * Math.sin(angle),
    y: (y - middleY) * Math.cos(angle) - (x - middleX) * Math.sin(angle),
  }));
  const [first] = turned;
  return turned.map(({ x, y }) => ({ x: first.x > 0 ? -x : x, y: first.y > 0 ? -y : y }));
}

/**
 * The same graph always gets the same points, with edges of about length 1.
 * @type {(neighbors: number[][]) => Point[]}
 */
export const byStress = (neighbors) => {
  let seed = 1;
  const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  const points = neighbors.map(() => ({ x: random(), y: random() }));
  const pairs = points.flatMap((near, node) => {
    const hops = hopsFrom(neighbors, [node]);
    const apart = Math.max(...hops.values()) + 1;
    return points.slice(0, node).map((far, other) => ({ near, far, hops: hops.get(other) ?? apart, turn: random() }));
  });
  pairs.sort((one, other) => one.turn - other.turn);
  const firstRate = pairs.reduce((most, { hops }) => Math.max(most, hops), 1) ** 2;
  for (let round = 0; round < ROUNDS; round++) {
    const rate = firstRate * (0.01 / firstRate) ** (round / ROUNDS);
    for (const { near, far, hops } of pairs) {
      const [x, y] = [near.x - far.x, near.y - far.y];
      const pull = (Math.min(1, rate / hops ** 2) * (1 - hops / (Math.hypot(x, y) || hops))) / 2;
      [near.x, near.y, far.x, far.y] = [near.x - pull * x, near.y - pull * y, far.x + pull * x, far.y + pull * y];
    }
  }
  return level(points);
};
