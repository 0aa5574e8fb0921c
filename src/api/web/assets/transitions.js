// One recorded transition of a FEC in a lab: the message that caused it, the messages that it sent,
// and the state in which it left every block.

import { classes, html } from "./dom.js";
import { blockTitle, repairText, stateBadge } from "./machines.js";
import { labelText } from "./words.js";

/** @typedef {import("./words.js").Label} Label */
/**
 * @typedef {object} BlockChange
 * @property {number} id
 * @property {string} machine
 * @property {string} from
 * @property {string} to
 * @property {boolean} stopped
 * @property {string | null} upstream
 * @property {string | null} downstream
 * @property {number | null} repairs
 * @property {string | null} new_next_hop
 */
/** @typedef {{peer: string, message: string, label: Label | null, status: string | null}} Sent */
/**
 * @typedef {object} Transition
 * @property {number} number
 * @property {number} step
 * @property {number} router
 * @property {BlockChange | null} block absent if the FEC's registry acted alone
 * @property {string} event
 * @property {string | null} peer
 * @property {Label | null} label
 * @property {string | null} reason
 * @property {Sent[]} sent
 */
/** A step of the lab, with the links that it left down and the routers that it left stopped. @typedef {{text: string, down: number[], stopped: number[]}} Step */
/** @typedef {{transitions: Transition[], steps: Record<number, Step>, complete: boolean}} Recording */
/** @typedef {{name: string, id: string}[]} Routers */

/** RFC 5036 3.5, by the names that the API gives to events and to sent messages. @type {Record<string, string | undefined>} */
const MESSAGES = {
  request: "Request",
  mapping: "Mapping",
  withdraw: "Withdraw",
  release: "Release",
  abort: "Abort",
  nak: "Notification",
  notification: "Notification",
};

/** Where the events that are no LDP messages come from. @type {Record<string, string | undefined>} */
const SENDERS = {
  "set-up": "A trigger block starts this LSP.",
  destroy: "The block's owner no longer needs it.",
  "lsp-up": "The LSP's block tells its trigger block that the LSP has a label.",
  "lsp-nak": "The LSP's block tells its trigger block that the LSP has failed.",
  "cross-connect": "The old LSP's block hands its upstream label to the new LSP's block.",
  "re-cross-connect": "The trigger block moves this block to the new downstream block.",
  "repair-ended": "The trigger block reports that it has ended without moving the LSP.",
  "add-upstream": "A block that needs this next hop's label joins this downstream block.",
  "delete-upstream": "A block leaves this downstream block.",
  "downstream-mapping": "The downstream block passes its label to the blocks that have joined it.",
  "downstream-withdraw": "The downstream block has lost its label.",
  "downstream-nak": "The downstream block cannot get a label.",
  "internal-mapping": "The FEC has a label to offer to this block's peer.",
  "internal-withdraw": "The FEC no longer has a label to offer to this block's peer.",
  "resource-available": "A label has become free.",
  "new-next-hop": "The route, or its next hop's session, has changed.",
  "next-hop-change": "The route, or its next hop's session, has changed.",
  "delete-fec": "The route is gone.",
  "retry-timeout": "The block's timer has run out.",
  "upstream-lost": "The session with the upstream peer has ended.",
  "downstream-lost": "The session with the downstream peer has ended.",
};

/** @type {(routers: Routers, peer: string | null) => number} */
const routerOf = (routers, peer) => routers.findIndex(({ id }) => id === peer?.split(":")[0]);

/** @type {(routers: Routers, peer: string | null) => string | null} */
const named = (routers, peer) => routers[routerOf(routers, peer)]?.name ?? peer;

/** @type {(name: string, label: Label | null) => string} */
const messageText = (name, label) =>
  `${MESSAGES[name.replace(/^(ldp|label)-/, "")] ?? name}${label === null ? "" : ` ${labelText(label)}`}`;

/** @param {Transition} transition */
const isFromPeer = ({ event, peer }) => event.startsWith("ldp-") && peer !== null;

/** The LDP messages that a transition received and sent. @type {(transition: Transition, routers: Routers) => import("./scene.js").Arrow[]} */
export function messageArrows(transition, routers) {
  const { router, event, peer, label, sent } = transition;
  const received = { from: routerOf(routers, peer), to: router, kind: "received", text: messageText(event, label) };
  const arrows = sent.map((it) => ({
    from: router,
    to: routerOf(routers, it.peer),
    kind: "sent",
    text: messageText(it.message, it.label),
  }));
  return [...(isFromPeer(transition) ? [received] : []), ...arrows].filter(({ from, to }) => from >= 0 && to >= 0);
}

/** The transition in three parts: its cause, the block, and what it sent. @type {(transition: Transition, routers: Routers) => HTMLElement[]} */
export function describe(transition, routers) {
  const { router, block, event, peer, label, reason, sent } = transition;
  const part = (/** @type {string} */ kind, /** @type {import("./dom.js").Child[]} */ ...children) =>
    html("p", { class: kind }, ...children);
  const pill = (/** @type {string} */ text) => html("span", { class: "label" }, text);
  const cause = isFromPeer(transition)
    ? part("received", pill(messageText(event, label)), ` from ${named(routers, peer)}`)
    : part("internal", "Event ", html("code", {}, event), label !== null && ` ${labelText(label)}`, peer && ` (${named(routers, peer)})`);
  const states = block ? [" ", stateBadge(block.from), " → ", stateBadge(block.to)] : [];
  const actor = html("strong", {}, `${routers[router].name}: ${block ? blockTitle(block) : "the FEC's registry"}`);
  const sends = sent.map((it) =>
    part("sent", pill(messageText(it.message, it.label)), it.status && ` (${it.status})`, ` to ${named(routers, it.peer)}`),
  );
  const why = [SENDERS[event], reason && `Reason: ${reason}.`].filter(Boolean).join(" ");
  return [cause, part("change", actor, ...states), ...sends, part("note", why)];
}

/** Each router's blocks after the transition at `index`. @type {(recording: Recording, index: number) => Map<number, Map<number, BlockChange>>} */
function blocksAfter({ transitions, steps }, index) {
  /** @type {Map<number, Map<number, BlockChange>>} */
  const routers = new Map();
  const past = transitions.slice(0, index + 1);
  const stops = Object.entries(steps).filter(([step]) => Number(step) <= past[index].step);
  for (const [position, { router, step, block }] of past.entries()) {
    const isCurrent = position === index;
    // A router that stops takes its blocks with it, and they record no last transition.
    const hasStopped = stops.some(([later, { stopped }]) => Number(later) >= step && stopped.includes(router));
    if (!block || (hasStopped && !isCurrent)) continue;
    const blocks = routers.get(router) ?? new Map();
    routers.set(router, blocks.set(block.id, block));
    if (block.stopped && !isCurrent) blocks.delete(block.id);
  }
  return routers;
}

/** @type {(block: BlockChange, blocks: Map<number, BlockChange>, routers: Routers) => string} */
function roleOf({ upstream, downstream, repairs, new_next_hop: nextHop }, blocks, routers) {
  if (repairs !== null) {
    const lsp = blocks.get(repairs);
    return repairText(repairs, lsp && named(routers, lsp.upstream), named(routers, nextHop));
  }
  const sides = [upstream && `from ${named(routers, upstream)}`, downstream && `to ${named(routers, downstream)}`];
  return sides.filter(Boolean).join(" ");
}

/** A section for each router that has blocks. @type {(recording: Recording, index: number, routers: Routers) => HTMLElement[]} */
export function drawStates(recording, index, routers) {
  const current = recording.transitions[index];
  const sections = [...blocksAfter(recording, index)].filter(([, blocks]) => blocks.size > 0);
  return sections.map(([router, blocks]) => {
    const drawBlock = (/** @type {BlockChange} */ block) =>
      html(
        "div",
        { class: classes("block", block.machine), "aria-current": block === current.block },
        html("h3", {}, blockTitle(block), stateBadge(block.to)),
        html("p", { class: "note" }, roleOf(block, blocks, routers)),
      );
    const { name } = routers[router];
    return html("section", { "data-key": name }, html("h3", { class: "part" }, name), ...[...blocks.values()].map(drawBlock));
  });
}
