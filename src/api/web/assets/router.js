// A router's page: its peers, and the control blocks of one FEC.

import { drawBlocks } from "./blocks.js";
import { badge, chosen, get, html, keepDrawing, note, show } from "./page.js";
import { findFecs, searchBox, showFecs } from "./search.js";

/**
 * @typedef {object} Neighbor
 * @property {string} peer
 * @property {string} state
 * @property {string | null} transport_address
 * @property {string | null} advertisement
 * @property {number} uptime_seconds
 * @property {number} flaps
 * @property {{seconds: number} | null} stall
 * @property {{text: string} | null} last_error
 */

const COLUMNS = ["Peer", "State", "Transport", "Advertisement", "Up", "Flaps", "Last error"];

/** @param {number} seconds */
function duration(seconds) {
  if (seconds < 60) return "< 1 min";
  if (seconds < 2 * 3600) return `${Math.floor(seconds / 60)} min`;
  return seconds < 2 * 86400 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86400)} days`;
}

/** @param {Neighbor} neighbor */
function row(neighbor) {
  const up = neighbor.state === "operational";
  const cells = [
    html("code", {}, neighbor.peer),
    neighbor.stall ? badge("stalled", "bad") : badge(neighbor.state, up ? "good" : "bad"),
    html("code", {}, neighbor.transport_address ?? ""),
    neighbor.advertisement ?? "",
    up ? duration(neighbor.uptime_seconds) : "",
    `${neighbor.flaps}`,
    neighbor.last_error?.text ?? "",
  ];
  return html("tr", {}, ...cells.map((cell) => html("td", {}, cell)));
}

async function drawPeers() {
  /** @type {[{router_id: string}, Neighbor[]]} */
  const [identity, neighbors] = await Promise.all([get("v1/identity"), get("v1/neighbors")]);
  document.title = `lsrd ${identity.router_id}`;
  show("name", identity.router_id);
  const head = html("tr", {}, ...COLUMNS.map((column) => html("th", {}, column)));
  show("peers", neighbors.length ? html("table", {}, head, ...neighbors.map(row)) : note("No peers."));
}

async function drawFec() {
  const matches = await findFecs();
  const fec = chosen("fec") ?? matches.fecs.at(0);
  showFecs(matches, fec);
  /** @type {import("./blocks.js").Registry[]} */
  const [registry] = fec ? await get("v1/lsps", { fec }) : [];
  show("blocks", ...(registry ? drawBlocks(registry) : [note("This router has no such FEC.")]));
}

const redraw = keepDrawing(async () => {
  await drawPeers();
  await drawFec();
});
searchBox.addEventListener("input", redraw);
