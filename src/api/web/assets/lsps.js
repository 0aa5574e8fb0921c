// The LSPs of one FEC in a lab: their list, and the chosen one as arrows on the topology.

import { changed } from "./choices.js";
import { badge, html, message } from "./dom.js";

/** @typedef {import("./scene.js").Arrow} Arrow */
/** @typedef {{from: number, to: number, label: string}} Hop */
/** @typedef {{ingress: number, sound: boolean, meets_loop: boolean, hops: Hop[], branches: string[]}} Lsp */
/** Each of `loops` is the routers on one routing loop, in order. @typedef {{lsps: Lsp[], egresses: number[], loops: number[][]}} Paths */
/** @typedef {{name: string, running: boolean}[]} Routers */

/** Without a choice, an LSP that has gone wrong is the one worth seeing. @type {(paths: Paths, routers: Routers, from: string | undefined) => Lsp | undefined} */
export const chosenLsp = ({ lsps }, routers, from) =>
  from
    ? lsps.find(({ ingress }) => routers[ingress].name === from)
    : (lsps.find((lsp) => !lsp.sound || lsp.meets_loop) ?? lsps.at(0));

/** @type {(paths: Paths, routers: Routers, from: string | undefined) => string} */
function whyNoLsp({ egresses }, routers, from) {
  const ingress = routers.findIndex(({ name }) => name === from);
  if (!from) return "No router has an LSP for this FEC.";
  if (ingress < 0) return `This lab has no router “${from}”.`;
  if (!routers[ingress].running) return `${from} has no LSP for this FEC: it is stopped.`;
  return `${from} has no LSP for this FEC${egresses.includes(ingress) ? ": it is the egress" : ""}.`;
}

/** The sentences that go with the drawing. @type {(paths: Paths, routers: Routers, from: string | undefined) => import("./dom.js").Child[]} */
export function remarksOn(paths, routers, from) {
  const loops = paths.loops.map((loop) => [...loop, loop[0]].map((router) => routers[router].name).join(" → "));
  return [
    !chosenLsp(paths, routers, from) && message(whyNoLsp(paths, routers, from)),
    ...loops.map((loop) => html("p", { class: "message looping" }, `The routes form a loop: ${loop}.`)),
  ];
}

/** A line may break between hops, but not within one. @param {string} branch */
function drawBranch(branch) {
  const [path, ...fault] = branch.split(": ");
  const hops = `${path}${fault.length ? ":" : ""}`.split(/ (?=-[^>]*-> )/);
  return html("p", {}, ...hops.flatMap((hop) => [html("span", {}, hop), " "]), fault.join(": "));
}

/** @type {(lsps: Lsp[], routers: Routers, current: Lsp | undefined) => HTMLElement[]} */
export const listLsps = (lsps, routers, current) =>
  lsps.map((lsp) => {
    const from = routers[lsp.ingress].name;
    return html(
      "a",
      { href: changed({ from, transition: undefined }), "data-key": from, "aria-current": lsp === current },
      html("div", {}, ...lsp.branches.map(drawBranch)),
      lsp.sound ? lsp.meets_loop && badge("loop", "waiting") : badge("wrong", "bad"),
    );
  });

/** The arrows of an LSP and of the routing loops, and the routers on them. @type {(paths: Paths, lsp: Lsp | undefined) => {arrows: Arrow[], path: number[], looping: number[]}} */
export function arrowsOf({ loops, egresses }, lsp) {
  /** @type {Map<string, Arrow>} */
  const arrows = new Map();
  for (const { from, to, label } of lsp?.hops ?? []) {
    // Branches that do not merge can cross one link with a label each.
    const other = arrows.get(`${from} ${to}`);
    const text = other ? `${other.text}, ${label}` : label;
    arrows.set(`${from} ${to}`, { from, to, text, kind: lsp?.sound ? "hop" : "hop wrong" });
  }
  for (const loop of loops) {
    for (const [index, from] of loop.entries()) {
      const to = loop[(index + 1) % loop.length];
      const hop = arrows.get(`${from} ${to}`);
      if (hop?.kind.includes("loop")) continue;
      const [text, kind] = hop ? [`${hop.text} loop`, `${hop.kind} loop`] : ["loop", "loop"];
      arrows.set(`${from} ${to}`, { from, to, text, kind });
    }
  }
  const passed = lsp?.hops.map(({ to }) => to) ?? [];
  const path = lsp ? [lsp.ingress, ...passed.filter((router) => egresses.includes(router)), ...passed] : [];
  return { arrows: [...arrows.values()], path: [...new Set(path)], looping: loops.flat() };
}
