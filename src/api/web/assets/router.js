// A router's page: its problems, one FEC's explanation and blocks, its peers and its pseudowires.

import { drawBlocks } from "./blocks.js";
import { amend, choices } from "./choices.js";
import { badge, byId, html, message, show } from "./dom.js";
import { drawExplanation } from "./explain.js";
import { get, getChosen, keepDrawing } from "./live.js";
import { drawPeers } from "./peers.js";
import { drawProblems } from "./problems.js";
import { drawPseudowires } from "./pseudowires.js";
import { forgetFecs, showFecs } from "./search.js";
import { notAFec, withNames } from "./words.js";

/** @typedef {import("./words.js").Names} Names */
/** @typedef {import("./explain.js").Explanation} Explanation */
/** @typedef {{status: import("./problems.js").Status, broken: string[]}} Overview */
/** @typedef {{router_id: string, started: string, names: Names}} Identity */
/** @typedef {{registry?: import("./blocks.js").Registry, explanation: Explanation}} FecState */

/** What the last drawing was of. @type {{started: string, fec?: string, peer?: string, pseudowire?: string} | undefined} */
let last;

/** Returns null if `fec` is no prefix. @type {(fec: string) => Promise<FecState | null>} */
async function loadFec(fec) {
  const registries = await getChosen("v1/lsps", { fec });
  return registries && { registry: registries[0], explanation: await get("v1/explain", { target: fec }) };
}

/**
 * `explain` takes many kinds of target, so `form` makes sure that this one is of the kind that is meant.
 * @type {(target: string | undefined, form: RegExp) => Promise<Explanation | null>}
 */
const explain = async (target, form) => (target && form.test(target) ? getChosen("v1/explain", { target }) : null);

/** @type {(fec: string | undefined, state: FecState | null, isBroken: boolean, names: Names) => void} */
function showFec(fec, state, isBroken, names) {
  show("fec", fec);
  show("broken", isBroken && badge("broken", "bad"));
  if (!state) {
    show("why", message(fec ? notAFec(fec) : "This router has no FECs."));
    return show("blocks");
  }
  show("why", drawExplanation(state.explanation, names));
  const blocks = state.registry ? drawBlocks(state.registry, names) : [message("This router has no such FEC.")];
  show("blocks", html("h3", { class: "part" }, "Control blocks"), ...blocks);
}

/** The chain below a table, for its chosen row. @type {(id: string, target: string | undefined, explanation: Explanation | null, noun: string, names: Names) => void} */
function showChain(id, target, explanation, noun, names) {
  if (!target) return show(id);
  if (!explanation) return show(id, message(`“${target}” is not ${noun}.`));
  show(id, html("h3", { class: "part" }, withNames(target, names)), drawExplanation(explanation, names));
}

/** A link may lead to a part of the page that is out of view. @param {NonNullable<typeof last>} now */
function scrollToChange(now) {
  const parts = /** @type {const} */ ([["pseudowire", "service"], ["peer", "session"], ["fec", "fec"]]);
  const part = parts.find(([choice]) => last && now[choice] && now[choice] !== last[choice]);
  if (part) byId(part[1]).scrollIntoView({ block: "nearest" });
}

async function load() {
  /** @type {[Identity, Overview, import("./peers.js").Neighbor[], import("./pseudowires.js").Pseudowire[]]} */
  const [{ router_id: id, started, names }, { status, broken }, neighbors, pseudowires] = await Promise.all([
    get("v1/identity"),
    get("v1/overview"),
    get("v1/neighbors"),
    get("v1/pseudowires"),
  ]);
  const { peer, pseudowire } = choices();
  /** @type {string | undefined} */
  const fec = choices().fec ?? broken.at(0) ?? (await get("v1/fecs")).fecs.at(0);
  const [state, session, service] = await Promise.all([
    fec ? loadFec(fec) : null,
    explain(peer, /^[\d.]+:\d+$/),
    explain(pseudowire, /^[a-z][\w.-]*$/i),
  ]);
  return () => {
    // A daemon can restart between two refreshes, and so without any failing.
    if (last && last.started !== started) forgetFecs();
    if (fec && !choices().fec) amend({ fec });
    const [title, spelled] = [names[id] ? `${names[id]} ${id}` : id, state?.registry?.fec ?? fec];
    document.title = `lsrd ${title}`;
    show("name", title);
    show("problems", drawProblems(status, names));
    showFecs(spelled, broken, status.lsps_down);
    showFec(spelled, state, broken.includes(spelled ?? ""), names);
    show("peers", drawPeers(neighbors, peer, names));
    showChain("session", peer, session, "a peer's LDP identifier, such as 192.0.2.2:0", names);
    byId("pseudowires-card").hidden = pseudowires.length === 0 && !pseudowire;
    show("pseudowires", ...drawPseudowires(pseudowires, pseudowire, names));
    showChain("service", pseudowire, service, "a pseudowire's name", names);
    scrollToChange({ started, fec, peer, pseudowire });
    last = { started, fec, peer, pseudowire };
  };
}

keepDrawing(load, forgetFecs);
