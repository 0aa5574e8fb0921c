// The sizes of the topology's text. The fonts are those that style.css gives the same elements.

/** @typedef {import("./geometry.js").Size} Size */
/** A router's name in lines, and the size of its box without and with its ID. @typedef {{lines: string[], small: Size, full: Size}} Caption */

export const LINE_HEIGHT = 15;
const LINE_LENGTH = 16;

const ruler = /** @type {CanvasRenderingContext2D} */ (document.createElement("canvas").getContext("2d"));
const { fontFamily } = getComputedStyle(document.body);

/** @type {(text: string, font: string) => number} */
function widthOf(text, font) {
  ruler.font = `${font} ${fontFamily}`;
  return Math.ceil(ruler.measureText(text).width);
}

/** Breaks a long name in two, after the punctuation that is nearest to its middle. @param {string} name */
function wrap(name) {
  if (name.length <= LINE_LENGTH) return [name];
  const middle = Math.ceil(name.length / 2);
  const breaks = [...name.matchAll(/[-._]/g)].map(({ index }) => index + 1);
  breaks.sort((one, other) => Math.abs(one - middle) - Math.abs(other - middle));
  const at = breaks.find((index) => Math.abs(index - middle) <= 5) ?? middle;
  return [name.slice(0, at), name.slice(at)];
}

/** @type {(name: string, id: string) => Caption} */
export function captionOf(name, id) {
  const lines = wrap(name);
  const width = Math.max(...lines.map((line) => widthOf(line, "600 12px")));
  const height = lines.length * LINE_HEIGHT;
  const idWidth = Math.max(widthOf(id, "11px"), widthOf("stopped", "11px"));
  return {
    lines,
    small: { width: Math.max(26, width + 12), height: height + 7 },
    full: { width: Math.max(width, idWidth) + 22, height: height + LINE_HEIGHT + 12 },
  };
}

/** The size of a label or a cost on a link. @type {(text: string) => Size} */
export const tagSize = (text) => ({ width: widthOf(text, "600 11px") + 10, height: 17 });
