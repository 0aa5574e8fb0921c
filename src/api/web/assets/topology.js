// The topology's window: which part of the network it shows, and at what zoom.

import { captionOf } from "./captions.js";
import { byId, show } from "./dom.js";
import { around, largest } from "./geometry.js";
import { ZOOM_STEP, followGestures } from "./gestures.js";
import { layoutOf } from "./layout.js";
import { arrange, zoomsOf } from "./scene.js";
import { drawScene } from "./shapes.js";

/** @typedef {import("./geometry.js").Point} Point */
/** @typedef {import("./geometry.js").Size} Size */
/**
 * @typedef {object} Picture
 * @property {{name: string, id: string, running: boolean, href?: string, role?: string}[]} routers
 * @property {import("./scene.js").Subject["links"]} links
 * @property {import("./scene.js").Arrow[]} arrows
 * @property {number[]} marked the routers that should be in view with their names
 * @property {string} choice what the reader chose. The view goes back to `marked` when this changes.
 */
/** The point of the layout that is in the middle of the window, and the zoom. @typedef {Point & {zoom: number}} View */

/** The room between the outermost boxes and the window's edge. */
const MARGIN = 8;
/** The room around a path that is zoomed in on, for the labels beside it. */
const PATH_MARGIN = 36;

/** Returns a function that works a value out again only when its key changes. @template T @returns {(key: unknown, make: () => T) => T} */
function memo() {
  /** @type {{text: string, value: T} | undefined} */
  let last;
  return (key, make) => {
    const text = JSON.stringify(key);
    if (last?.text !== text) last = { text, value: make() };
    return last.value;
  };
}

/** @type {(value: number, least: number, most: number) => number} */
const clamp = (value, least, most) => Math.max(least, Math.min(most, value));

/** A network's routers, placed in a window of some size. At zoom 1 all of them are in view. */
class Plan {
  /** @param {Picture} picture @param {Size} size @param {ReturnType<typeof shapeOf>} shape */
  constructor({ links }, size, { captions, layOut }) {
    const within = (/** @type {Size} */ box) => ({
      width: Math.max(40, size.width - box.width - 2 * MARGIN),
      height: Math.max(40, size.height - box.height - 2 * MARGIN),
    });
    const place = (/** @type {Size} */ room) => {
      const points = layOut(room);
      return { room, points, zooms: zoomsOf({ points, captions, links, arrows: [], marked: [] }) };
    };
    const full = largest(captions.map((it) => it.full));
    // Boxes without IDs are smaller, so their centers can be nearer to the edge.
    const roomy = place(within(full));
    const tight = roomy.zooms.ids <= 1 ? roomy : place(within(largest(captions.map((it) => it.small))));
    const { room, points, zooms } = tight.zooms.ids <= 1 ? roomy : tight;
    this.size = size;
    this.captions = captions;
    this.room = room;
    this.points = points;
    this.zooms = zooms;
    this.border = { width: full.width + 2 * MARGIN, height: full.height + 2 * MARGIN };
  }

  /** The whole drawing at a zoom. @param {number} zoom */
  bounds(zoom) {
    const { room, size, border } = this;
    const extra = zoom > 1 ? border : { width: size.width - room.width, height: size.height - room.height };
    return { x: 0, y: 0, width: room.width * zoom + extra.width - 2, height: room.height * zoom + extra.height - 2 };
  }

  /** The nearest view that does not leave the drawing. @type {(view: View) => View} */
  limited(view) {
    const zoom = clamp(view.zoom, 1, Math.max(3, 2 * this.zooms.ids));
    const { width, height } = this.bounds(zoom);
    const [x, y] = [width - this.size.width, height - this.size.height].map((spare) => Math.max(0, spare) / 2 / zoom);
    return { x: clamp(view.x, -x, x), y: clamp(view.y, -y, y), zoom };
  }

  /** The view of some routers, zoomed in only as far as it takes for all names to fit. @type {(routers: number[]) => View} */
  viewOf(routers) {
    if (!routers.length || this.zooms.names <= 1) return { x: 0, y: 0, zoom: 1 };
    const { x, y, width, height } = around(routers.map((router) => this.points[router]));
    const across = Math.max(1, this.size.width - this.border.width - 2 * PATH_MARGIN) / width;
    const down = Math.max(1, this.size.height - this.border.height - 2 * PATH_MARGIN) / height;
    return this.limited({ x, y, zoom: Math.min(across, down, 1.2 * this.zooms.names) });
  }
}

/** @param {Picture} picture */
function shapeOf({ routers, links }) {
  const captions = routers.map(({ name, id }) => captionOf(name, id));
  return { captions, layOut: layoutOf(captions.map((it) => it.small), links.map(({ ends }) => ends)) };
}

export class TopologyWindow {
  #frame = byId("topology");
  /** @type {Picture | undefined} */
  #picture;
  /** The view that the reader has moved to. Without one, the view follows the marked routers. @type {View | undefined} */
  #moved;
  /** @type {ReturnType<typeof memo<ReturnType<typeof shapeOf>>>} */
  #shapes = memo();
  /** @type {ReturnType<typeof memo<Plan>>} */
  #plans = memo();
  /** @type {ReturnType<typeof memo<void>>} */
  #scenes = memo();
  #isDrawDue = false;

  constructor() {
    followGestures(this.#frame, { pan: (x, y) => this.#pan(x, y), zoom: (factor, at) => this.#zoom(factor, at) });
    byId("zoom-in").addEventListener("click", () => this.#zoom(ZOOM_STEP));
    byId("zoom-out").addEventListener("click", () => this.#zoom(1 / ZOOM_STEP));
    byId("zoom-all").addEventListener("click", () => this.#zoom(0));
    byId("zoom-path").addEventListener("click", () => this.#move(() => undefined));
    new ResizeObserver(() => this.#draw()).observe(this.#frame);
  }

  /** @param {Picture} picture */
  show(picture) {
    if (picture.choice !== this.#picture?.choice) this.#moved = undefined;
    this.#picture = picture;
    this.#draw();
  }

  /** @param {Picture} picture */
  #planAndView(picture) {
    const size = { width: this.#frame.clientWidth, height: this.#frame.clientHeight };
    const graph = [picture.routers.map(({ name, id }) => [name, id]), picture.links.map(({ ends }) => ends)];
    const plan = this.#plans([graph, size], () => new Plan(picture, size, this.#shapes(graph, () => shapeOf(picture))));
    return { plan, view: this.#moved ? plan.limited(this.#moved) : plan.viewOf(picture.marked) };
  }

  #draw() {
    const picture = this.#picture;
    if (!picture) return;
    const { plan, view } = this.#planAndView(picture);
    this.#scenes([picture, plan.size, view.zoom], () => {
      const scene = arrange({ ...picture, points: plan.points, captions: plan.captions }, view.zoom, plan.bounds(view.zoom));
      show("drawing", ...drawScene(picture, plan.captions, scene));
      byId("crowded").hidden = scene.isComplete;
    });
    const [x, y] = [plan.size.width / 2 - view.x * view.zoom, plan.size.height / 2 - view.y * view.zoom];
    byId("drawing").setAttribute("transform", `translate(${x} ${y})`);
    this.#frame.classList.toggle("zoomed", view.zoom > 1);
  }

  /** A gesture can send many events in one frame, so the drawing waits for the frame. @param {(view: View, plan: Plan) => View | undefined} change */
  #move(change) {
    if (!this.#picture) return;
    const { plan, view } = this.#planAndView(this.#picture);
    this.#moved = change(view, plan);
    if (this.#isDrawDue) return;
    this.#isDrawDue = true;
    requestAnimationFrame(() => {
      this.#isDrawDue = false;
      this.#draw();
    });
  }

  /** @param {number} across @param {number} down */
  #pan(across, down) {
    this.#move(({ x, y, zoom }) => ({ x: x - across / zoom, y: y - down / zoom, zoom }));
  }

  /** @param {number} factor */
  #zoom(factor, at = { x: 0, y: 0 }) {
    this.#move((view, plan) => {
      const { zoom } = plan.limited({ ...view, zoom: view.zoom * factor });
      const shift = 1 / view.zoom - 1 / zoom;
      return { x: view.x + at.x * shift, y: view.y + at.y * shift, zoom };
    });
  }
}
