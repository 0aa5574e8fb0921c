// A lab's page: its topology, with one LSP or one recorded transition drawn on it.

import { amend, choices, fragment } from "./choices.js";
import { classes, message, reveal, show } from "./dom.js";
import { get, getChosen, keepDrawing } from "./live.js";
import { arrowsOf, chosenLsp, listLsps, remarksOn } from "./lsps.js";
import { showReplay } from "./replay.js";
import { forgetFecs, showFecs } from "./search.js";
import { TopologyWindow } from "./topology.js";
import { messageArrows } from "./transitions.js";
import { notAFec } from "./words.js";

/** @typedef {{name: string, id: string, running: boolean, page: string | null}} Router */
/** @typedef {{ends: number[], cost: number, up: boolean}} Link */
/** @typedef {{routers: Router[], links: Link[], first_fec: string | null}} Topology */
/** @typedef {import("./topology.js").Picture} Picture */
/** @typedef {import("./lsps.js").Paths} Paths */

/** @type {Paths} */
const NO_PATHS = { lsps: [], egresses: [], loops: [] };

const topologyWindow = new TopologyWindow();
/** The FEC and ingress whose LSP was last scrolled into view. */
let revealed = "";

/** Costs that are all the same would only be clutter. @param {Link[]} links */
const haveOneCost = (links) => links.every(({ cost }) => cost === links[0].cost);

/** @type {(router: Router, fec: string | undefined) => string | undefined} */
const pageOf = ({ page }, fec) => (page ? page + fragment({ fec }) : undefined);

/** @type {(topology: Topology, paths: Paths, lsp: import("./lsps.js").Lsp | undefined, fec: string | undefined) => Picture} */
function presentPicture({ routers, links }, paths, lsp, fec) {
  const { arrows, path, looping } = arrowsOf(paths, lsp);
  const roleOf = (/** @type {number} */ router) =>
    classes(path.includes(router) && (lsp?.sound ? "on-path" : "on-path wrong"), looping.includes(router) && "looping");
  const showsCosts = !haveOneCost(links);
  return {
    routers: routers.map((router, index) => ({ ...router, href: pageOf(router, fec), role: roleOf(index) })),
    links: links.map(({ ends, cost, up }) => ({ ends, urgent: !up, text: up ? (showsCosts ? `${cost}` : "") : "down" })),
    arrows,
    marked: [...new Set([...path, ...looping])],
    choice: `${fec} ${choices().from}`,
  };
}

/** The network as it was at a transition. @type {(topology: Topology, transition: import("./transitions.js").Transition, step: import("./transitions.js").Step, fec: string | undefined) => Picture} */
function pastPicture({ routers, links }, transition, { down, stopped }, fec) {
  const arrows = messageArrows(transition, routers);
  return {
    routers: routers.map((router, index) => ({
      ...router,
      running: !stopped.includes(index),
      href: pageOf(router, fec),
      role: classes(index === transition.router && "on-path"),
    })),
    links: links.map(({ ends }, index) => ({ ends, urgent: down.includes(index), text: down.includes(index) ? "down" : "" })),
    arrows,
    marked: [...new Set([transition.router, ...arrows.flatMap(({ from, to }) => [from, to])])],
    choice: `${fec} replay`,
  };
}

/** @param {Link[]} links */
function costsText(links) {
  if (links.length === 0) return "";
  return haveOneCost(links) ? `Every link costs ${links[0].cost}.` : "Grey numbers are costs.";
}

async function load() {
  /** @type {Topology} */
  const topology = await get("v1/topology");
  const { fec = topology.first_fec ?? "", from, transition: chosen } = choices();
  /** @type {[Paths | null, import("./transitions.js").Recording | null]} */
  const [answer, recording] = await Promise.all([
    getChosen("v1/paths", { fec }),
    chosen ? getChosen("v1/transitions", { fec }) : null,
  ]);
  return () => {
    if (!choices().fec) amend({ fec });
    const { routers, links } = topology;
    const paths = answer ?? NO_PATHS;
    const lsp = chosenLsp(paths, routers, from);
    const transition = showReplay(recording, routers);
    const step = transition && recording?.steps[transition.step];
    show("fec", fec);
    showFecs(fec);
    show("remarks", ...(step ? [] : answer ? remarksOn(paths, routers, from) : [message(notAFec(fec))]));
    show("legend", step ? "A recorded moment. Arrows are LDP messages." : costsText(links));
    show("lsps", ...listLsps(paths.lsps, routers, lsp));
    const shown = `${fec} ${step ? "replay" : lsp?.ingress}`;
    if (revealed !== shown) reveal("lsps");
    revealed = shown;
    const valid = answer ? fec : undefined;
    topologyWindow.show(step ? pastPicture(topology, transition, step, valid) : presentPicture(topology, paths, lsp, valid));
  };
}

matchMedia("(width < 800px)").addEventListener("change", () => ["matches", "lsps", "states"].forEach(reveal));
keepDrawing(load, forgetFecs);
