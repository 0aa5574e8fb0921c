// The chain of conditions that `lsrd explain` prints for a FEC or a peer.

import { toFec } from "./choices.js";
import { html } from "./dom.js";
import { withNames } from "./words.js";

/**
 * @typedef {object} Explanation
 * @property {boolean} ok
 * @property {string} text
 * @property {string | null} advice
 * @property {{link: string, verdict: "ok" | "note" | "broken", text: string}[]} steps
 * @property {string | null} see_also
 */

const MARKS = { ok: "✓", note: "•", broken: "✗" };

/** A sentence of lsrd's, with peers named, and keys and commands set as code. @type {(text: string, names: import("./words.js").Names) => import("./dom.js").Child[]} */
export const prose = (text, names) =>
  text.split(/`([^`]*)`/).map((part, index) => (index % 2 ? html("code", {}, part) : withNames(part, names)));

/** @type {(explanation: Explanation, names: import("./words.js").Names) => HTMLElement} */
export function drawExplanation({ ok, text, advice, steps, see_also: next }, names) {
  const rows = steps.map((step) =>
    html(
      "li",
      { class: step.verdict === "note" ? "remark" : step.verdict },
      html("span", { class: "mark", role: "img", "aria-label": step.verdict }, MARKS[step.verdict]),
      html("span", { class: "condition" }, step.link),
      html("span", { class: "finding" }, ...prose(step.text, names)),
    ),
  );
  return html(
    "div",
    { class: "explanation" },
    html("ol", { class: "chain" }, ...rows),
    ok && html("p", { class: "verdict" }, html("strong", { class: "good" }, "Up: "), ...prose(text, names)),
    advice && html("p", { class: "verdict advice" }, html("strong", {}, "What to do: "), ...prose(advice, names)),
    next && html("p", { class: "verdict" }, "See also ", html("a", { href: toFec(next) }, next)),
  );
}
