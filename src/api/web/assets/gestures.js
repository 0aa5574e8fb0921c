// Zooming and panning by wheel, drag, pinch and keys.

import { between, distance } from "./geometry.js";

/** @typedef {import("./geometry.js").Point} Point */
/**
 * @typedef {object} Camera
 * @property {(x: number, y: number) => void} pan moves the drawing
 * @property {(factor: number, at?: Point) => void} zoom keeps `at` still, which is measured from the middle
 */

export const ZOOM_STEP = 1.5;
const KEY_STEP = 60;
/** A pointer that moves less than this has clicked. */
const DRAG_DISTANCE = 5;

/** @type {(element: HTMLElement, event: MouseEvent) => Point} */
function fromMiddle(element, { clientX, clientY }) {
  const { x, y, width, height } = element.getBoundingClientRect();
  return { x: clientX - x - width / 2, y: clientY - y - height / 2 };
}

/** @type {(element: HTMLElement, camera: Camera) => void} */
function followPointers(element, camera) {
  /** @type {Map<number, Point>} */
  const pointers = new Map();
  element.addEventListener("pointerdown", (event) => {
    if (event.button === 0) pointers.set(event.pointerId, fromMiddle(element, event));
  });
  element.addEventListener("pointermove", (event) => {
    const [last, now] = [pointers.get(event.pointerId), fromMiddle(element, event)];
    if (!last || (!element.hasPointerCapture(event.pointerId) && distance(last, now) < DRAG_DISTANCE)) return;
    // The capture also keeps a drag that began on a router from clicking it.
    element.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, now);
    const other = [...pointers.values()].find((point) => point !== now);
    if (other) camera.zoom(distance(other, now) / (distance(other, last) || 1), between(other, now, 0.5));
    camera.pan((now.x - last.x) / pointers.size, (now.y - last.y) / pointers.size);
  });
  addEventListener("pointerup", ({ pointerId }) => pointers.delete(pointerId));
  addEventListener("pointercancel", ({ pointerId }) => pointers.delete(pointerId));
  element.addEventListener("dragstart", (event) => event.preventDefault());
}

/** @type {(element: HTMLElement, camera: Camera) => void} */
export function followGestures(element, camera) {
  followPointers(element, camera);
  const onWheel = (/** @type {WheelEvent} */ event) => {
    event.preventDefault();
    const notches = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? event.deltaY / 100 : Math.sign(event.deltaY);
    camera.zoom(1.25 ** -notches, fromMiddle(element, event));
  };
  element.addEventListener("wheel", onWheel, { passive: false });
  /** @type {Record<string, (() => void) | undefined>} */
  const keys = {
    "+": () => camera.zoom(ZOOM_STEP),
    "-": () => camera.zoom(1 / ZOOM_STEP),
    ArrowLeft: () => camera.pan(KEY_STEP, 0),
    ArrowRight: () => camera.pan(-KEY_STEP, 0),
    ArrowUp: () => camera.pan(0, KEY_STEP),
    ArrowDown: () => camera.pan(0, -KEY_STEP),
  };
  element.addEventListener("keydown", (event) => {
    const action = event.ctrlKey || event.metaKey || event.altKey ? undefined : keys[event.key];
    if (action) event.preventDefault();
    action?.();
  });
  element.addEventListener("focusin", ({ target }) => {
    if (!(target instanceof SVGElement && target.matches(":focus-visible"))) return;
    const [inner, outer] = [target.getBoundingClientRect(), element.getBoundingClientRect()];
    camera.pan(outer.x + outer.width / 2 - inner.x, outer.y + outer.height / 2 - inner.y);
  });
}
