// A router's peers, as a table.

import { changed } from "./choices.js";
import { badge, html, message, table } from "./dom.js";
import { clock, duration, nameOf, withNames } from "./words.js";

/** @typedef {import("./words.js").Names} Names */
/**
 * @typedef {object} Neighbor
 * @property {string} peer
 * @property {string | null} [description]
 * @property {string} state
 * @property {string | null} restart
 * @property {string | null} transport_address
 * @property {string | null} advertisement
 * @property {number} uptime_seconds
 * @property {number} flaps
 * @property {{seconds: number} | null} stall
 * @property {{text: string} | null} last_error
 * @property {string | null} last_error_time
 */

const COLUMNS = ["Peer", "State", "Transport", "Advertisement", "Up", "Flaps", "Last error"];

/** @param {string} time */
export const timeOf = (time) => html("time", { datetime: time, title: time }, clock(new Date(time)));

/** @param {Neighbor} neighbor */
function stateOf({ state, restart, stall }) {
  if (stall) return badge("stalled", "bad");
  if (restart) return badge(`restarting: ${restart}`, "waiting");
  if (state === "non-existent") return badge("down", "bad");
  return badge(state, state === "operational" ? "good" : "waiting");
}

/** @type {(neighbors: Neighbor[], current: string | undefined, names: Names) => HTMLElement} */
export function drawPeers(neighbors, current, names) {
  const row = (/** @type {Neighbor} */ neighbor) => {
    const { peer, last_error: error, last_error_time: time, transport_address: transport } = neighbor;
    const name = nameOf(peer, names) ?? neighbor.description;
    const cells = [
      html("a", { href: changed({ peer }) }, name && html("strong", {}, `${name} `), html("code", {}, peer)),
      stateOf(neighbor),
      transport && html("code", {}, transport),
      neighbor.advertisement,
      neighbor.state === "operational" && duration(neighbor.uptime_seconds),
      `${neighbor.flaps}`,
      error && html("span", {}, time && timeOf(time), " ", withNames(error.text, names)),
    ];
    return { key: peer, isCurrent: peer === current, cells };
  };
  return neighbors.length ? table(COLUMNS, neighbors.map(row)) : message("No peers.");
}
