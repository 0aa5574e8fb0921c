// The topology's routers, links and arrows as SVG.

import { LINE_HEIGHT } from "./captions.js";
import { classes, svg } from "./dom.js";
import { contains, distance, moved, square, upTo } from "./geometry.js";
import { HEAD_LENGTH, heading } from "./scene.js";

/** @typedef {import("./geometry.js").Box} Box */
/** @typedef {import("./geometry.js").Curve} Curve */
/** @typedef {import("./scene.js").Tag} Tag */
/** @typedef {import("./topology.js").Picture} Picture */
/** @typedef {ReturnType<typeof import("./scene.js").arrange>} Scene */

/** @type {(box: Box, radius: number, kind?: string) => SVGElement} */
const outline = ({ x, y, width, height }, radius, kind) =>
  svg("rect", { class: kind, x: x - width / 2, y: y - height / 2, width, height, rx: radius });

/** @param {Curve} line */
const stroke = ({ from, control, to }) =>
  svg("path", { class: "stroke", d: `M${from.x} ${from.y}Q${control.x} ${control.y} ${to.x} ${to.y}` });

/** A line from a text that had to stand aside to the point that it belongs to. @type {(tag: Tag | undefined, kind: string) => SVGElement | undefined} */
const leader = (tag, kind) =>
  tag && !contains(tag, square(tag.anchor, 0))
    ? svg("line", { class: `leader ${kind}`, x1: tag.x, y1: tag.y, x2: tag.anchor.x, y2: tag.anchor.y })
    : undefined;

/** @type {(tag: Tag | undefined, kind: string, text: string) => SVGElement | undefined} */
const drawTag = (tag, kind, text) =>
  tag && svg("g", { class: `tag ${kind}` }, outline(tag, tag.height / 2), svg("text", { x: tag.x, y: tag.y }, text));

/** @type {(line: Curve, kind: string) => SVGElement} */
function drawArrow(line, kind) {
  const direction = heading(line);
  const base = moved(line.to, direction, -HEAD_LENGTH);
  const corners = [line.to, ...[5.5, -5.5].map((side) => moved(base, { x: -direction.y, y: direction.x }, side))];
  const head = svg("polygon", { points: corners.map(({ x, y }) => `${x},${y}`).join(" ") });
  // The stroke ends inside the head, so that the head keeps its point.
  const share = Math.max(0, 1 - (0.7 * HEAD_LENGTH) / distance(line.from, line.to));
  return svg("g", { class: `arrow ${kind}` }, stroke(upTo(line, share)), head);
}

/** @type {(router: Picture["routers"][number], lines: string[], place: Scene["routers"][number], hasId: boolean) => SVGElement} */
function drawRouter({ name, id, running, href, role }, lines, place, hasId) {
  const box = place.name;
  const texts = box ? [...lines, ...(hasId ? [running ? id : "stopped"] : [])] : [];
  const drawText = (/** @type {string} */ text, /** @type {number} */ row) => {
    const y = (box?.y ?? 0) + (row - (texts.length - 1) / 2) * LINE_HEIGHT;
    return svg("text", { class: row < lines.length ? "name" : "id", x: box?.x, y }, text);
  };
  return svg(
    "a",
    { class: classes("router", role, !running && "stopped"), href, "data-key": name },
    svg("title", {}, `${name}, ${id}${running ? "" : ", stopped"}`),
    place.dot && !(box && contains(box, place.dot)) && outline(place.dot, place.dot.width / 2, "dot"),
    box && outline(box, hasId ? 8 : 6),
    ...texts.map(drawText),
  );
}

/** The layers of a drawing, from the lowest. @type {(picture: Picture, captions: import("./captions.js").Caption[], scene: Scene) => SVGElement[]} */
export function drawScene({ routers, links, arrows }, captions, scene) {
  const layers = [
    scene.links.map(({ line }, index) => svg("g", { class: classes("link", links[index].urgent && "down") }, stroke(line))),
    scene.arrows.map(({ line }, index) => drawArrow(line, arrows[index].kind)),
    scene.arrows.map(({ tag }, index) => leader(tag, arrows[index].kind)),
    scene.routers.map(({ name }) => leader(name, "plain")),
    scene.routers.map((place, index) => drawRouter(routers[index], captions[index].lines, place, scene.hasIds)),
    scene.links.map(({ tag }, index) => drawTag(tag, links[index].urgent ? "down" : "cost", links[index].text)),
    scene.arrows.map(({ tag }, index) => drawTag(tag, arrows[index].kind, arrows[index].text)),
  ];
  return layers.map((shapes) => svg("g", {}, ...shapes));
}
