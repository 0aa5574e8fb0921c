// A FEC's control blocks as in RFC 3215 2.3.2: upstream blocks and triggers on the left, each
// joined to the downstream block that it is merged into.

import { badge, html, note } from "./page.js";

/** @typedef {number | {vpi: number, vci: number} | {dlci: number}} Label */
/** @typedef {{peer: string | null, label: Label | null}} Side */
/**
 * @typedef {object} Block
 * @property {number} id
 * @property {string} machine
 * @property {string} state
 * @property {Side | null} upstream
 * @property {Side | null} downstream
 * @property {number | null} merged_into
 */
/** @typedef {{egress: boolean, broken: boolean, blocks: Block[]}} Registry */

const MAX_BLOCKS = 200;

/** @type {Record<string, string>} */
const TITLES = {
  "nonmerge-lsp": "LSP control block",
  "nonmerge-trigger": "Next hop trigger block",
  "merge-upstream": "Upstream LSP control block",
  "merge-downstream": "Downstream LSP control block",
  "merge-trigger": "Next hop trigger block",
  "unsolicited-upstream": "Upstream LSP control block",
  "unsolicited-downstream": "Downstream LSP control block",
};

/** RFC 3032 2.1. @type {Record<number, string>} */
const RESERVED = { 0: "explicit-null", 2: "explicit-null", 3: "implicit-null" };

/** @param {Label} label */
function labelText(label) {
  if (typeof label === "number") return RESERVED[label] ?? `${label}`;
  return "dlci" in label ? `dlci ${label.dlci}` : `${label.vpi}/${label.vci}`;
}

/** @type {(direction: string, side: Side | null) => HTMLElement[]} */
const sideLine = (direction, side) => {
  if (!side) return [];
  const label = side.label === null ? "no label" : html("span", { class: "label" }, labelText(side.label));
  return [html("p", {}, `${direction} `, html("code", {}, side.peer ?? "a lost peer"), " ", label)];
};

/** @param {Block} block */
function box({ id, machine, state, upstream, downstream }) {
  return html(
    "article",
    { class: `block ${machine}` },
    html("h3", {}, TITLES[machine] ?? machine, badge(state, state === "established" ? "good" : "waiting")),
    ...sideLine("from", upstream),
    ...sideLine("to", downstream),
    note(`${machine} #${id}`),
  );
}

/** @param {Registry} registry */
export function drawBlocks({ egress, broken, blocks }) {
  const isDownstream = (/** @type {Block} */ block) => block.machine.endsWith("-downstream");
  // Downstream blocks come first, so that none is left out while its members are drawn.
  const drawn = [...blocks.filter(isDownstream), ...blocks.filter((block) => !isDownstream(block))];
  const omitted = drawn.splice(MAX_BLOCKS).length;
  const targets = drawn.filter(isDownstream);
  const merges = targets.map((target) => {
    const members = drawn.filter((block) => block.merged_into === target.id);
    const joined = members.map((block) => html("div", { class: "member" }, box(block)));
    return html("div", { class: "merge" }, html("div", {}, ...joined), html("div", { class: "target" }, box(target)));
  });
  const alone = drawn.filter((block) => !isDownstream(block) && !targets.some(({ id }) => id === block.merged_into));
  return [
    ...(broken ? [html("p", {}, badge("broken", "bad"))] : []),
    ...(egress ? [note("This router is the egress.")] : []),
    ...merges,
    html("div", { class: "alone" }, ...alone.map(box)),
    ...(blocks.length ? [] : [note("This FEC has no control blocks.")]),
    ...(omitted ? [note(`${omitted} more are not drawn; lsrd show lsps lists them all.`)] : []),
  ];
}
