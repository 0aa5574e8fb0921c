// Building and updating the page. Strings become text nodes, so nothing is ever read as markup.

/** @typedef {Record<string, string | number | boolean | undefined>} Attributes */
/** @typedef {Node | string | null | undefined | false} Child */
/** @typedef {"good" | "waiting" | "bad" | "plain"} Tone */

/** @type {<E extends Element>(element: E, attributes: Attributes, children: Child[]) => E} */
const fill = (element, attributes, children) => {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined) element.setAttribute(name, String(value));
  }
  for (const child of children) if (child) element.append(child);
  return element;
};

/** @type {(tag: string, attributes: Attributes, ...children: Child[]) => HTMLElement} */
export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

/** @type {(tag: string, attributes: Attributes, ...children: Child[]) => SVGElement} */
export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** @param {Child[]} children */
export const note = (...children) => html("p", { class: "note" }, ...children);

/** A sentence that stands where a drawing or a list would. @param {Child[]} children */
export const message = (...children) => html("p", { class: "message" }, ...children);

/** @type {(text: string, tone: Tone) => HTMLElement} */
export const badge = (text, tone) => html("span", { class: `badge ${tone}` }, text);

/**
 * Each cell carries its column's name, which a narrow screen shows in place of the head.
 * @type {(columns: string[], rows: {key: string, isCurrent: boolean, cells: Child[]}[]) => HTMLElement}
 */
export function table(columns, rows) {
  const head = html("tr", { "data-key": "head" }, ...columns.map((column) => html("th", {}, column)));
  const drawn = rows.map(({ key, isCurrent, cells }) => {
    const filled = cells.map((cell, index) => html("td", { "data-column": columns[index] }, cell));
    return html("tr", { "data-key": key, "aria-current": isCurrent }, ...filled);
  });
  return html("table", {}, head, ...drawn);
}

/** @param {(string | false | undefined)[]} names */
export const classes = (...names) => names.filter(Boolean).join(" ");

/** @param {string} id */
export function byId(id) {
  const element = document.getElementById(id);
  if (!element) throw new Error(`the page has no #${id}`);
  return element;
}

/** @param {Node} node */
const keyOf = (node) => (node instanceof Element && node.getAttribute("data-key")) || undefined;

/** @type {(old: Node, fresh: Node) => void} */
function update(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (!(old instanceof Element && fresh instanceof Element)) {
    old.nodeValue = fresh.nodeValue;
    return;
  }
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  updateChildren(old, [...fresh.childNodes]);
}

/** @type {(parent: Element, children: Node[]) => void} */
function updateChildren(parent, children) {
  const keys = new Set(children.map(keyOf));
  // The nodes that go are removed first, since a node that has to move loses its focus.
  for (const old of [...parent.childNodes]) if (!keys.has(keyOf(old))) old.remove();
  const keyed = new Map([...parent.children].map((old) => [keyOf(old), old]));
  /** @type {ChildNode | null} */
  let next = parent.firstChild;
  for (const fresh of children) {
    const key = keyOf(fresh);
    /** @type {ChildNode | null | undefined} */
    const old = key ? keyed.get(key) : next;
    if (old && old.nodeName === fresh.nodeName && keyOf(old) === key) {
      if (old === next) next = old.nextSibling;
      else parent.insertBefore(old, next);
      update(old, fresh);
    } else {
      parent.insertBefore(fresh, next);
    }
  }
  while (parent.childNodes.length > children.length) parent.lastChild?.remove();
}

/**
 * Gives an element new content. Nodes are changed in place, and so keep their focus and scroll
 * position. A child that has a `data-key` stays the same node when others come or go around it.
 * @type {(id: string, ...children: Child[]) => void}
 */
export const show = (id, ...children) => updateChildren(byId(id), [...html("div", {}, ...children).childNodes]);

/**
 * Scrolls a list, and not the page, so that its current item is in the middle. An item that is in
 * view stays where it is.
 * @param {string} id
 */
export function reveal(id) {
  const list = byId(id);
  const [outer, inner] = [list, list.querySelector("[aria-current=true]")].map((it) => it?.getBoundingClientRect());
  if (!outer || !inner) return;
  if (inner.left < outer.left || inner.right > outer.right) {
    list.scrollLeft += inner.left - outer.left - Math.max(0, outer.width - inner.width) / 2;
  }
  if (inner.top < outer.top || inner.bottom > outer.bottom) {
    list.scrollTop += inner.top - outer.top - Math.max(0, outer.height - inner.height) / 2;
  }
}
