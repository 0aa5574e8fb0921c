// What is wrong with a router, as `lsrd status` says it.

import { changed, toFec } from "./choices.js";
import { badge, html, note } from "./dom.js";
import { prose } from "./explain.js";
import { timeOf } from "./peers.js";
import { count, withNames } from "./words.js";

/** @typedef {import("./words.js").Names} Names */
/**
 * @typedef {object} Problem
 * @property {string} kind
 * @property {string | null} name
 * @property {string | null} interface
 * @property {"critical" | "warning" | "info"} severity
 * @property {string | null} peer
 * @property {string | null} fec
 * @property {string} text
 * @property {string} advice
 * @property {string} since
 */
/** @typedef {{problems: Problem[], sessions: {up: number, total: number}, fecs: number, lsps_down: number}} Status */

const TONES = /** @type {const} */ ({ critical: "bad", warning: "waiting", info: "plain" });

/** @type {(problem: Problem, names: Names) => HTMLElement} */
function drawProblem({ kind, name, severity, peer, interface: link, fec, text, advice, since }, names) {
  const pseudowire = kind.startsWith("pseudowire") ? name : null;
  const href = pseudowire ? changed({ pseudowire }) : fec ? toFec(fec) : peer && changed({ peer });
  const subject = withNames([name, fec, peer, link && `on ${link}`].filter(Boolean).join(" "), names);
  return html(
    "li",
    { class: "problem" },
    badge(severity, TONES[severity]),
    html(
      "div",
      {},
      html("p", {}, html("strong", {}, kind), " ", href ? html("a", { href }, subject) : subject),
      html("p", {}, ...prose(text, names)),
      note("Since ", timeOf(since), ". What to do: ", ...prose(advice, names)),
    ),
  );
}

/** @type {(status: Status, names: Names) => HTMLElement} */
export function drawProblems({ problems, sessions, fecs }, names) {
  if (problems.length) return html("ul", {}, ...problems.map((problem) => drawProblem(problem, names)));
  const summary = ` ${sessions.up} of ${count(sessions.total, "session")} up, ${count(fecs, "FEC")}.`;
  return html("p", {}, badge("none", "good"), summary);
}
