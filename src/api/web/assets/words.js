// How the pages write times, counts, labels and peers.

/** @typedef {number | {vpi: number, vci: number} | {dlci: number}} Label */
/** The names of routers, by LSR Id. @typedef {Record<string, string | undefined>} Names */

/** RFC 3032 2.1. @type {Record<number, string>} */
const RESERVED = { 0: "explicit-null", 2: "explicit-null", 3: "implicit-null" };

/** @param {Label} label */
export function labelText(label) {
  if (typeof label === "number") return RESERVED[label] ?? `${label}`;
  return "dlci" in label ? `dlci ${label.dlci}` : `${label.vpi}/${label.vci}`;
}

/** @type {(number: number, noun: string) => string} */
export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

/** The time in the reader's zone, with the date unless that is today's. @param {Date} time */
export function clock(time) {
  const isToday = time.toDateString() === new Date().toDateString();
  return time.toLocaleString("en-GB", { dateStyle: isToday ? undefined : "medium", timeStyle: "medium" });
}

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 60) return "< 1 min";
  if (seconds < 2 * 3600) return `${Math.floor(seconds / 60)} min`;
  return seconds < 2 * 86400 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86400)} days`;
}

/** @type {(peer: string, names: Names) => string | undefined} */
export const nameOf = (peer, names) => names[peer.split(":")[0]];

/** Puts each peer's name before its LDP identifier. @type {(text: string, names: Names) => string} */
export const withNames = (text, names) =>
  text.replace(/\b\d+\.\d+\.\d+\.\d+:\d+\b/g, (peer) => {
    const name = nameOf(peer, names);
    return name ? `${name} (${peer})` : peer;
  });

/** @param {string} text */
export const notAFec = (text) =>
  `“${text}” is not a FEC. A FEC is a prefix without host bits, such as 192.0.2.0/24. Search for one in the list.`;
