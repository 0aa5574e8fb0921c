// What the topology shows at one zoom. Zooming moves routers apart, and leaves text at its size.
// Each name and label takes a place that is still free, the most important first. One that finds
// no place is left out, so nothing ever covers anything else.

import { tagSize } from "./captions.js";
import * as geometry from "./geometry.js";

const { along, boxesAt, contains, curve, distance, moved, normal, overlap, reach, spread, square } = geometry;

/** @typedef {import("./geometry.js").Point} Point */
/** @typedef {import("./geometry.js").Size} Size */
/** @typedef {import("./geometry.js").Box} Box */
/** @typedef {import("./geometry.js").Curve} Curve */
/** @typedef {import("./captions.js").Caption} Caption */
/** @typedef {{from: number, to: number, kind: string, text: string}} Arrow */
/**
 * @typedef {object} Subject
 * @property {Point[]} points where the routers are at zoom 1
 * @property {Caption[]} captions
 * @property {{ends: number[], text: string, urgent: boolean}[]} links
 * @property {Arrow[]} arrows
 * @property {number[]} marked the routers whose names matter most, in order
 */
/** A text's box, and the point that it belongs to. @typedef {Box & {anchor: Point}} Tag */

const BOX_GAP = { width: 6, height: 6 };
const FULL_GAP = { width: 14, height: 14 };
const FULL_LINK_GAP = { width: 56, height: 44 };
const BENDS = [0, 16, -16, 30, -30, 48, -48, 72, -72];
const SHARES = [0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.74, 0.18, 0.82];
/** Arrows that share a link are bent this far apart. */
const LANE = 30;
/** With more links than this, placing each with care would stall the page, and help nobody read it. */
const MANY_LINKS = 300;
export const HEAD_LENGTH = 10;

/** The zooms from which every router has a box with its name, and one with its ID too. @param {Subject} subject */
export function zoomsOf({ points, captions, links }) {
  const small = boxesAt(points, captions.map((it) => it.small), 1);
  const full = boxesAt(points, captions.map((it) => it.full), 1);
  const linkRoom = links.map(({ ends }) => geometry.spreadOf(full[ends[0]], full[ends[1]], FULL_LINK_GAP));
  return { names: spread(small, BOX_GAP), ids: Math.max(spread(full, FULL_GAP), ...linkRoom) };
}

/** The part of the drawing that is not yet taken. */
class Room {
  #bounds;
  #taken;
  /** Points on the arrows, which a text avoids if it can. @type {{box: Box, owner: Curve}[]} */
  #strokes = [];

  /** @param {Box} bounds @param {Box[]} taken */
  constructor(bounds, taken) {
    this.#bounds = bounds;
    this.#taken = [...taken];
  }

  /** @param {Curve} owner */
  addArrow(owner) {
    const steps = Math.min(200, Math.ceil(distance(owner.from, owner.to) / 8));
    for (let step = 1; step < steps; step++) this.#strokes.push({ box: square(along(owner, step / steps), 2), owner });
    this.#taken.push(square(moved(owner.to, heading(owner), -HEAD_LENGTH / 2), 6));
  }

  /**
   * Takes the first free place. Only an urgent text may lie on an arrow that is not its own.
   * @type {(places: Tag[], urgent: boolean, own?: Curve | Box) => Tag | undefined}
   */
  take(places, urgent, own) {
    const isFree = (/** @type {Box} */ place) =>
      contains(this.#bounds, place) && !this.#taken.some((box) => box !== own && overlap(box, place, 1));
    const isClear = (/** @type {Box} */ place) =>
      !this.#strokes.some(({ box, owner }) => owner !== own && overlap(box, place));
    const place = places.find((it) => isFree(it) && isClear(it)) ?? (urgent ? places.find(isFree) : undefined);
    if (place) this.#taken.push(place);
    return place;
  }
}

/** The direction of a curve at its end. @type {(curve: Curve) => Point} */
export function heading({ control, to }) {
  const { x, y } = normal(control, to);
  return { x: y, y: -x };
}

/** @type {(size: Size, anchor: Point, direction: Point, gap: number) => Tag} */
const beside = (size, anchor, direction, gap) => ({
  ...size,
  ...moved(anchor, direction, reach(size, direction) + gap),
  anchor,
});

/** @type {(line: Curve, size: Size) => Tag[]} */
const placesOn = (line, size) => SHARES.map((share) => along(line, share)).map((anchor) => ({ ...size, ...anchor, anchor }));

/** Places all around a point, the nearest first, and those toward `best` before others. @type {(anchor: Point, size: Size, best: Point, gaps: number[]) => Tag[]} */
function placesAround(anchor, size, best, gaps) {
  const turns = [0, 6, 1, -1, 5, -5, 2, -2, 4, -4, 3, -3];
  const angles = turns.map((turn) => Math.atan2(best.y, best.x) + (turn * Math.PI) / 6);
  return gaps.flatMap((gap) => angles.map((angle) => beside(size, anchor, { x: Math.cos(angle), y: Math.sin(angle) }, gap)));
}

/** The places for an arrow's text: on the arrow, or else near it, toward the drawing's middle. @type {(line: Curve, size: Size) => Tag[]} */
function placesNear(line, size) {
  const [middle, across] = [along(line, 0.5), normal(line.from, line.to)];
  const inward = across.x * middle.x + across.y * middle.y > 0 ? { x: -across.x, y: -across.y } : across;
  return [...placesOn(line, size), ...placesAround(middle, size, inward, [6, 12, 18, 26, 40, 58])];
}

/** A link that passed behind a router would seem to end there. @type {(boxes: Box[], ends: number[], bounds: Box) => number} */
function bendOf(boxes, ends, bounds) {
  let best = { bend: 0, crossed: Infinity };
  for (const bend of BENDS) {
    if (!contains(bounds, square(along(curve(boxes[ends[0]], boxes[ends[1]], bend), 0.5), 8))) continue;
    const crossed = geometry.boxesCrossed(boxes, ends, bend);
    if (crossed < best.crossed) best = { bend, crossed };
    if (crossed === 0) break;
  }
  return best.bend;
}

/** Ends a curve where it enters a box. @type {(whole: Curve, box: Box) => Curve} */
function shortOf(whole, box) {
  let [outside, inside] = [0, 1];
  for (let round = 0; round < 14; round++) {
    const share = (outside + inside) / 2;
    if (overlap(box, square(along(whole, share), 2))) inside = share;
    else outside = share;
  }
  return geometry.upTo(whole, outside);
}

/** @type {(subject: Subject, boxes: Box[], bends: number[]) => Curve[]} */
function arrowCurves({ arrows, links }, boxes, bends) {
  return arrows.map((arrow) => {
    const joins = (/** @type {number[]} */ ends) => ends.includes(arrow.from) && ends.includes(arrow.to);
    const link = links.findIndex(({ ends }) => joins(ends));
    const sharing = arrows.filter(({ from, to }) => joins([from, to]));
    const bend = (bends[link] ?? 0) + (sharing.indexOf(arrow) - (sharing.length - 1) / 2) * LANE;
    const isForward = arrow.from === (links[link]?.ends[0] ?? Math.min(arrow.from, arrow.to));
    return shortOf(curve(boxes[arrow.from], boxes[arrow.to], isForward ? bend : -bend), boxes[arrow.to]);
  });
}

/**
 * Each router's shape. Where not all names fit, routers are dots, except the marked ones that have
 * room for a box.
 * @type {(subject: Subject, zoom: number, hasIds: boolean) => (Box & {isDot?: boolean})[]}
 */
function routerBoxes({ points, captions, marked }, zoom, hasIds) {
  const boxes = boxesAt(points, captions.map((it) => (hasIds ? it.full : it.small)), zoom);
  if (spread(boxes, BOX_GAP) <= 1) return boxes;
  const side = Math.min(10, 0.8 / spread(boxes.map((box) => square(box, 1)), { width: 0, height: 0 }));
  /** @type {(Box & {isDot?: boolean})[]} */
  const shapes = boxes.map((box) => ({ ...square(box, side), isDot: true }));
  for (const router of marked) {
    const isInWay = (/** @type {Box} */ shape, /** @type {number} */ other) =>
      other !== router && overlap(shape, boxes[router], marked.includes(other) ? HEAD_LENGTH : 2);
    if (!shapes.some(isInWay)) shapes[router] = boxes[router];
  }
  return shapes;
}

/** Puts first the places that lie on no other link, where a cost would be ambiguous. @type {(places: Tag[], others: Curve[]) => Tag[]} */
function plainestFirst(places, others) {
  const crossings = (/** @type {Tag} */ place) =>
    others.filter(({ from, to }) => geometry.boxesCrossed([square(from, 0), square(to, 0), place], [0, 1], 0)).length;
  const counted = places.map((place) => ({ place, count: crossings(place) }));
  return counted.sort((one, other) => one.count - other.count).map(({ place }) => place);
}

/** @param {Subject} subject @param {number} zoom @param {Box} bounds */
export function arrange(subject, zoom, bounds) {
  const { captions, links, arrows, marked } = subject;
  const hasIds = zoom >= zoomsOf(subject).ids;
  const boxes = routerBoxes(subject, zoom, hasIds);
  const isMarkedLink = (/** @type {number[]} */ ends) => ends.every((end) => marked.includes(end));
  const hasMany = links.length > MANY_LINKS;
  const bends = links.map(({ ends }) => (hasMany && !isMarkedLink(ends) ? 0 : bendOf(boxes, ends, bounds)));
  const linkLines = links.map(({ ends }, index) => curve(boxes[ends[0]], boxes[ends[1]], bends[index]));
  const arrowLines = arrowCurves(subject, boxes, bends);
  const room = new Room(bounds, boxes);
  for (const line of arrowLines) room.addArrow(line);

  /** @type {(Tag | undefined)[]} */
  const names = boxes.map((box) => (box.isDot ? undefined : { ...box, anchor: box }));
  const placeName = (/** @type {number} */ router) => {
    const [dot, size, isMarked] = [boxes[router], captions[router].small, marked.includes(router)];
    const places = () => [{ ...dot, ...size, anchor: dot }, ...placesAround(dot, size, dot, isMarked ? [8, 18, 32, 48] : [])];
    names[router] ??= room.take(places(), isMarked, dot);
  };
  const placeCost = (/** @type {number} */ link) => {
    const { ends, text, urgent } = links[link];
    const hasArrow = arrows.some(({ from, to }) => ends.includes(from) && ends.includes(to));
    if (!text || hasArrow || (hasMany && !urgent)) return undefined;
    const others = hasMany ? [] : linkLines.filter((_, other) => other !== link);
    return room.take(plainestFirst(placesOn(linkLines[link], tagSize(text)), others), urgent);
  };
  marked.forEach(placeName);
  const labels = arrows.map(({ text }, index) =>
    text ? room.take(placesNear(arrowLines[index], tagSize(text)), true, arrowLines[index]) : undefined,
  );
  const urgentCosts = links.map(({ urgent }, link) => (urgent ? placeCost(link) : undefined));
  boxes.forEach((_, router) => placeName(router));
  const costs = links.map(({ urgent }, link) => (urgent ? urgentCosts[link] : placeCost(link)));
  return {
    hasIds,
    routers: boxes.map((box, index) => ({ dot: box.isDot ? box : undefined, name: names[index] })),
    links: linkLines.map((line, index) => ({ line, tag: costs[index] })),
    arrows: arrowLines.map((line, index) => ({ line, tag: labels[index] })),
    isComplete: names.every(Boolean) && arrows.every(({ text }, index) => !text || labels[index]),
  };
}
