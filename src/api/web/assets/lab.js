// A lab's page: its topology, with one LSP drawn on it.

import { layOut } from "./layout.js";
import { badge, chosen, fragment, get, html, keepDrawing, note, show, svg } from "./page.js";
import { findFecs, searchBox, showFecs } from "./search.js";

/** @typedef {import("./layout.js").Point} Point */
/** @typedef {{name: string, id: string, running: boolean, page: string | null}} Router */
/** @typedef {{ends: number[], cost: number, up: boolean}} Link */
/** @typedef {{routers: Router[], links: Link[], first_fec: string | null}} Topology */
/** @typedef {{from: number, to: number, label: string}} Hop */
/** @typedef {{ingress: number, sound: boolean, hops: Hop[], branches: string[]}} Lsp */

/** Sizes, in the drawing's pixels. */
const HOP = { x: 240, y: 150 };
const BOX = { x: 54, y: 24 };
const MARGIN = 12;
const CHARACTER_WIDTH = 8.5;

/** Steps neither add nor remove routers and links. @type {Point[] | undefined} */
let places;

/** @type {(from: Point, to: Point, share: number) => Point} */
const between = (from, to, share) => ({ x: from.x + (to.x - from.x) * share, y: from.y + (to.y - from.y) * share });

/** @param {string} text */
const halfWidth = (text) => (text.length * CHARACTER_WIDTH) / 2 + 8;

/** @type {(kind: string, at: Point, text: string) => SVGElement} */
const tag = (kind, { x, y }, text) => {
  const half = halfWidth(text);
  const outline = svg("rect", { x: x - half, y: y - 11, width: 2 * half, height: 22, rx: 11 });
  return svg("g", { class: kind }, outline, svg("text", { x, y }, text));
};

/** @type {(from: Point, to: Point) => SVGElement} */
const line = (from, to) => svg("line", { x1: from.x, y1: from.y, x2: to.x, y2: to.y });

/** @type {(link: Link, at: Point[]) => SVGElement} */
const drawLink = ({ ends, cost, up }, at) => {
  const [from, to] = ends.map((end) => at[end]);
  const text = tag("cost", between(from, to, 0.5), up ? `${cost}` : "down");
  return svg("g", { class: up ? "link" : "link down" }, line(from, to), text);
};

/** @type {(hop: Hop, at: Point[]) => SVGElement} */
const drawHop = (hop, at) => {
  const [from, to] = [at[hop.from], at[hop.to]];
  const [x, y] = [to.x - from.x, to.y - from.y];
  const tip = between(to, from, Math.min(BOX.x / Math.abs(x), BOX.y / Math.abs(y)));
  const transform = `translate(${tip.x} ${tip.y}) rotate(${(Math.atan2(y, x) * 180) / Math.PI})`;
  const head = svg("path", { d: "M2 0 -14 -8 -14 8z", transform });
  return svg("g", { class: "hop" }, line(from, to), head, tag("label", between(from, to, 0.5), hop.label));
};

/** @type {(router: Router, at: Point, onPath: boolean, fec: string) => SVGElement} */
const drawRouter = ({ name, id, running, page }, { x, y }, onPath, fec) => {
  const squeeze = halfWidth(name) > BOX.x ? { textLength: 2 * BOX.x - 12, lengthAdjust: "spacingAndGlyphs" } : null;
  return svg(
    "a",
    {
      class: `router ${running ? "" : "stopped"} ${onPath ? "on-path" : ""}`,
      ...(page && { href: page + fragment({ fec }) }),
    },
    svg("rect", { x: x - BOX.x, y: y - BOX.y, width: 2 * BOX.x, height: 2 * BOX.y, rx: 9 }),
    svg("text", { x, y: y - 8, ...squeeze }, name),
    svg("text", { x, y: y + 10, class: "id" }, running ? id : "stopped"),
  );
};

/** @type {(topology: Topology, lsp: Lsp | undefined, fec: string) => SVGElement} */
const drawTopology = ({ routers, links }, lsp, fec) => {
  const edges = links.map(({ ends }) => ends);
  const at = (places ??= layOut(routers.length, edges).map(({ x, y }) => ({ x: x * HOP.x, y: y * HOP.y })));
  const extent = (/** @type {"x" | "y"} */ axis) => {
    const values = at.map((point) => point[axis]);
    const start = Math.min(...values) - BOX[axis] - MARGIN;
    return [start, Math.max(...values) + BOX[axis] + MARGIN - start];
  };
  const [[left, width], [top, height]] = [extent("x"), extent("y")];
  const hops = lsp?.hops ?? [];
  const path = new Set([lsp?.ingress, ...hops.map(({ to }) => to)]);
  return svg(
    "svg",
    { viewBox: `${left} ${top} ${width} ${height}`, width, class: lsp?.sound === false ? "wrong" : "" },
    ...links.map((link) => drawLink(link, at)),
    ...hops.map((hop) => drawHop(hop, at)),
    ...routers.map((router, index) => drawRouter(router, at[index], path.has(index), fec)),
  );
};

async function draw() {
  /** @type {Topology} */
  const topology = await get("v1/topology");
  const fec = chosen("fec") ?? topology.first_fec ?? "";
  showFecs(await findFecs(), fec);
  /** @type {Lsp[]} */
  const lsps = await get("v1/paths", { fec });
  const ingress = (/** @type {Lsp} */ lsp) => topology.routers[lsp.ingress].name;
  const current = lsps.find((lsp) => ingress(lsp) === chosen("from")) ?? lsps.at(0);
  const rows = lsps.map((lsp) =>
    html(
      "a",
      { href: fragment({ fec, from: ingress(lsp) }), "aria-current": `${lsp === current}` },
      lsp.branches.join("\n"),
      lsp.sound ? "" : badge("wrong", "bad"),
    ),
  );
  show("topology", drawTopology(topology, current, fec));
  show("lsps", ...(rows.length ? rows : [note("No router has an LSP for this FEC.")]));
}

searchBox.addEventListener("input", keepDrawing(draw));
