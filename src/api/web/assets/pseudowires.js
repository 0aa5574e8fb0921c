// A router's pseudowires, as a table.

import { changed } from "./choices.js";
import { badge, html, note, table } from "./dom.js";
import { count, labelText, withNames } from "./words.js";

/** @typedef {import("./words.js").Label} Label */
/**
 * @typedef {object} Pseudowire
 * @property {string} name
 * @property {string} peer
 * @property {number} id
 * @property {"up" | "down"} state
 * @property {string | null} text
 * @property {string | null} warning
 * @property {Label | null} local_label
 * @property {Label | null} remote_label
 * @property {{sent_packets: number, received_packets: number}} traffic
 */

const COLUMNS = ["Name", "State", "Peer", "PW ID", "Labels in / out", "Frames in / out", "Fault"];
const MAX_ROWS = 100;

/** Those that are down come first. @type {(all: Pseudowire[], current: string | undefined, names: import("./words.js").Names) => import("./dom.js").Child[]} */
export function drawPseudowires(all, current, names) {
  const row = (/** @type {Pseudowire} */ pseudowire) => {
    const { name, peer, id, state, traffic } = pseudowire;
    const labels = [pseudowire.local_label, pseudowire.remote_label];
    const cells = [
      html("a", { href: changed({ pseudowire: name }) }, html("strong", {}, name)),
      badge(state, state === "up" ? "good" : "bad"),
      names[peer] ?? html("code", {}, peer),
      `${id}`,
      labels.map((label) => (label === null ? "none" : labelText(label))).join(" / "),
      [traffic.received_packets, traffic.sent_packets].map((frames) => frames.toLocaleString("en")).join(" / "),
      withNames(pseudowire.text ?? pseudowire.warning ?? "", names),
    ];
    return { key: `${peer} ${id}`, isCurrent: name === current, cells };
  };
  const listed = ["down", "up"].flatMap((wanted) => all.filter(({ state }) => state === wanted));
  const omitted = listed.splice(MAX_ROWS).length;
  return [
    all.length > 0 && table(COLUMNS, listed.map(row)),
    omitted > 0 && note(`${count(omitted, "pseudowire")} not listed; lsrd show pseudowires lists them all.`),
  ];
}
