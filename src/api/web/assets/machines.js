// What both pages show of a control block.

import { badge } from "./dom.js";

/** @type {Record<string, string | undefined>} */
const TITLES = {
  "nonmerge-lsp": "LSP",
  "nonmerge-trigger": "Next hop trigger",
  "merge-upstream": "Upstream",
  "merge-downstream": "Downstream",
  "merge-trigger": "Next hop trigger",
  "unsolicited-upstream": "Upstream",
  "unsolicited-downstream": "Downstream",
  "ingress-trigger": "Ingress trigger",
};

/** @param {{machine: string, id: number}} block */
export const blockTitle = ({ machine, id }) => `${TITLES[machine] ?? machine} #${id}`;

/** @param {string} state */
export const stateBadge = (state) =>
  badge(state, state === "established" ? "good" : state === "idle" ? "plain" : "waiting");

/**
 * What a next hop trigger block does.
 * @param {number} lsp the block whose LSP it repairs
 * @param {string | null | undefined} upstream whom that LSP serves: null if it starts here, undefined if unknown
 * @param {string | null | undefined} nextHop
 */
export function repairText(lsp, upstream, nextHop) {
  const origin = upstream === undefined ? "" : ` (${upstream ? `from ${upstream}` : "starts here"})`;
  return nextHop ? `moves LSP #${lsp}${origin} to ${nextHop}` : `has no new next hop for LSP #${lsp}${origin}`;
}
