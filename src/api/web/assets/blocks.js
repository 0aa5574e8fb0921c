// A FEC's control blocks as in RFC 3215 2.3.2: upstream blocks and triggers on the left, each
// joined to the downstream block that it is merged into.

import { html, message, note } from "./dom.js";
import { blockTitle, repairText, stateBadge } from "./machines.js";
import { labelText, nameOf } from "./words.js";

/** @typedef {import("./words.js").Names} Names */
/** @typedef {{peer: string | null, label: import("./words.js").Label | null, interface?: string}} Side */
/**
 * @typedef {object} Block
 * @property {number} id
 * @property {string} machine
 * @property {string} state
 * @property {Side | null} upstream
 * @property {Side | null} downstream
 * @property {Side[]} [next_hops]
 * @property {number | null} merged_into
 * @property {number[]} [also_merged_into]
 * @property {number} [repairs]
 * @property {string} [new_next_hop]
 */
/** @typedef {{fec: string, egress: boolean, broken: boolean, blocks: Block[]}} Registry */

const MAX_BLOCKS = 200;

/** @param {Block} block */
const isDownstream = (block) => block.machine.endsWith("-downstream");

/** @type {(member: Block, target: Block) => boolean} */
const isMergedInto = (member, { id }) => member.merged_into === id || Boolean(member.also_merged_into?.includes(id));

/** @type {(direction: string, side: Side, names: Names) => HTMLElement} */
function sideLine(direction, { peer, label, interface: link }, names) {
  const name = peer && nameOf(peer, names);
  return html(
    "p",
    { class: direction },
    `${direction} `,
    name && html("strong", {}, `${name} `),
    html("code", {}, peer ?? "a lost peer"),
    link && ` on ${link}`,
    " ",
    label === null ? html("span", { class: "faint" }, "no label") : html("span", { class: "label" }, labelText(label)),
  );
}

/** @type {(block: Block, all: Block[], names: Names) => HTMLElement} */
function box(block, all, names) {
  const { machine, state, upstream, downstream, repairs, new_next_hop: nextHop } = block;
  const named = (/** @type {string | null | undefined} */ peer) => peer && (nameOf(peer, names) ?? peer);
  const lsp = repairs === undefined ? undefined : all.find(({ id }) => id === repairs);
  const served = lsp && (lsp.upstream ? (named(lsp.upstream.peer) ?? undefined) : null);
  const nextHops = block.next_hops ?? (downstream ? [downstream] : []);
  return html(
    "article",
    { class: `block ${machine}` },
    html("h3", {}, blockTitle(block), stateBadge(state)),
    upstream ? sideLine("from", upstream, names) : machine === "merge-upstream" && html("p", {}, "starts here"),
    ...nextHops.map((side) => sideLine("to", side, names)),
    repairs !== undefined && html("p", { class: "repair" }, repairText(repairs, served, named(nextHop))),
    note(machine),
  );
}

/** @type {(registry: Registry, names: Names) => import("./dom.js").Child[]} */
export function drawBlocks({ egress, blocks }, names) {
  // Downstream blocks come first, so that none is left out while its members are drawn.
  const kept = [...blocks.filter(isDownstream), ...blocks.filter((block) => !isDownstream(block))];
  const omitted = kept.splice(MAX_BLOCKS).length;
  const drawn = new Set();
  /** A member may have members of its own, and may be merged into several blocks. @type {(block: Block) => HTMLElement} */
  const tree = (block) => {
    if (drawn.has(block)) return html("p", { class: "again" }, `${blockTitle(block)}, drawn above`);
    drawn.add(block);
    if (!isDownstream(block)) return box(block, blocks, names);
    const members = kept.filter((it) => isMergedInto(it, block)).map((it) => html("div", { class: "member" }, tree(it)));
    const target = html("div", { class: "target" }, box(block, blocks, names));
    return html("div", { class: "merge" }, members.length > 0 && html("div", { class: "members" }, ...members), target);
  };
  const roots = kept.filter((block) => !kept.some((target) => isMergedInto(block, target)));
  const alone = roots.filter((block) => !isDownstream(block));
  return [
    egress && note("This router is the egress."),
    ...roots.filter(isDownstream).map(tree),
    alone.length > 0 && html("div", { class: "alone" }, ...alone.map(tree)),
    blocks.length === 0 && message("This FEC has no control blocks."),
    omitted > 0 && note(`${omitted} more are not drawn; lsrd show lsps lists them all.`),
  ];
}
