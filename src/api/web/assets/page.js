// The helpers that both pages use. Strings become text nodes, so nothing is ever read as markup.

/** @typedef {Record<string, string | number>} Attributes */
/** @typedef {Node | string} Child */

const REFRESH_MILLISECONDS = 1000;
const TIMEOUT_MILLISECONDS = 10_000;

/** @type {<E extends Element>(element: E, attributes: Attributes, children: Child[]) => E} */
const fill = (element, attributes, children) => {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
};

/** @type {(tag: string, attributes: Attributes, ...children: Child[]) => HTMLElement} */
export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

/** @type {(tag: string, attributes: Attributes, ...children: Child[]) => SVGElement} */
export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** @param {string} text */
export const note = (text) => html("p", { class: "note" }, text);

/** @type {(text: string, tone: "good" | "waiting" | "bad") => HTMLElement} */
export const badge = (text, tone) => html("span", { class: `badge ${tone}` }, text);

/**
 * Replaces an element's content. What is unchanged stays, and so keeps its focus and selection.
 * @type {(id: string, ...children: Child[]) => void}
 */
export const show = (id, ...children) => {
  const old = document.getElementById(id);
  if (!old) throw new Error(`the page has no #${id}`);
  const fresh = fill(/** @type {Element} */ (old.cloneNode()), {}, children);
  if (!fresh.isEqualNode(old)) old.replaceWith(fresh);
};

/** @type {(path: string, query?: Record<string, string>) => Promise<any>} */
export const get = async (path, query = {}) => {
  const signal = AbortSignal.timeout(TIMEOUT_MILLISECONDS);
  const response = await fetch(`${path}?${new URLSearchParams(query)}`, { signal });
  const body = await response.json();
  if (!response.ok) throw new Error(body.error);
  return body;
};

/**
 * What the reader has chosen is in the URL's fragment, so that a view can be passed on.
 * @param {string} name
 */
export const chosen = (name) => new URLSearchParams(location.hash.slice(1)).get(name);

/** @param {Record<string, string>} choices */
export const fragment = (choices) => `#${new URLSearchParams(choices)}`;

/**
 * Runs `draw` every second while the page is visible, never twice at once.
 * @param {() => Promise<void>} draw
 * @returns {() => void} a function that has it run again without the wait
 */
export function keepDrawing(draw) {
  let wake = () => {};
  const run = async () => {
    for (;;) {
      const woken = new Promise((resolve) => (wake = () => resolve(undefined)));
      try {
        await draw();
        show("status", badge("live", "good"));
      } catch (error) {
        show("status", badge(`out of date: ${error instanceof Error ? error.message : error}`, "bad"));
      }
      const timer = document.hidden ? undefined : setTimeout(wake, REFRESH_MILLISECONDS);
      await woken;
      clearTimeout(timer);
    }
  };
  const redraw = () => wake();
  addEventListener("hashchange", redraw);
  document.addEventListener("visibilitychange", redraw);
  run();
  return redraw;
}
