// The list of FECs and its search box. The list has its own refresh, since a search can be slow.

import { toFec } from "./choices.js";
import { badge, byId, html, note, reveal, show } from "./dom.js";
import { get } from "./live.js";

/** @typedef {{fecs: string[], prefix: string | null, covering: number, more: boolean, total: number}} Matches */

/** A search looks at every FEC, so an answer is kept for longer the more of them there are. */
const FECS_PER_MILLISECOND = 5;
const MAX_LISTED = 50;

const box = /** @type {HTMLInputElement} */ (byId("search"));
const list = byId("matches");

/** @type {{search: string, until: number, matches: Matches} | undefined} */
let found;
/** The search that is under way. @type {Promise<void> | undefined} */
let searching;
/** An answer is dropped if it was asked for before the last `forgetFecs`. */
let generation = 0;
/** @type {{current?: string, broken: string[], brokenTotal: number}} */
let marks = { broken: [], brokenTotal: 0 };
/** The FEC that was last scrolled into view. @type {string | undefined} */
let revealed;

/** @type {(title: string, fecs: string[], key: string) => HTMLElement | false} */
function group(title, fecs, key) {
  const link = (/** @type {string} */ fec) =>
    html(
      "a",
      { href: toFec(fec), "data-key": fec, "aria-current": fec === marks.current },
      html("code", {}, fec),
      marks.broken.includes(fec) && badge("broken", "bad"),
    );
  const heading = title && html("h3", { "data-key": "title" }, title);
  return fecs.length > 0 && html("div", { class: key, "data-key": key }, heading, ...fecs.map(link));
}

function draw() {
  show("total", found?.matches.total.toLocaleString("en"));
  if (!found) return show("matches", note("Searching…"));
  const { fecs, prefix, covering, more } = found.matches;
  const isSearch = found.search.trim() !== "";
  const broken = isSearch ? [] : marks.broken.slice(0, MAX_LISTED);
  const brokenTitle = marks.brokenTotal > broken.length ? `Broken: ${broken.length} of ${marks.brokenTotal}` : "Broken";
  const others = fecs.slice(covering).filter((fec) => !broken.includes(fec));
  const noCover = prefix && !covering && `No FEC covers ${prefix}.`;
  const remark = noCover || (!fecs.length && (isSearch ? "No FEC matches." : "There are no FECs."));
  show(
    "matches",
    remark && note(remark),
    group(brokenTitle, broken, "broken"),
    group(`Covering ${prefix}`, fecs.slice(0, covering), "covering"),
    group(isSearch ? "Text matches" : broken.length ? "Others" : "", others, "named"),
    more && html("p", { class: "note", "data-key": "more" }, "There are more. Type to narrow the list."),
  );
  if (revealed !== marks.current) reveal("matches");
  revealed = marks.current;
}

/** Searches until the list is that of the text in the box. */
async function search() {
  while (found?.search !== box.value || performance.now() > found.until) {
    const [text, asked] = [box.value, generation];
    /** @type {Matches} */
    const matches = await get("v1/fecs", { search: text });
    if (asked !== generation) continue;
    if (text !== found?.search) list.scrollTo(0, 0);
    found = { search: text, matches, until: performance.now() + 500 + matches.total / FECS_PER_MILLISECOND };
    draw();
  }
}

/** A failed search is tried again at the next refresh, which also reports that lsrd is not answering. */
const renew = () => (searching ??= search().catch(() => {}).finally(() => (searching = undefined)));

/** Marks the chosen FEC and the broken ones. @param {string | undefined} current @param {string[]} broken */
export function showFecs(current, broken = [], brokenTotal = 0) {
  marks = { current, broken, brokenTotal };
  draw();
  renew();
}

export function forgetFecs() {
  generation++;
  found = undefined;
  draw();
  renew();
}

box.addEventListener("input", renew);
box.addEventListener("keydown", async ({ key }) => {
  if (key !== "Enter" && key !== "ArrowDown") return;
  await renew();
  const first = found?.search === box.value ? list.querySelector("a") : null;
  if (key === "Enter") first?.click();
  else first?.focus();
});
list.addEventListener("keydown", (event) => {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (!step) return;
  event.preventDefault();
  const stops = [box, ...list.querySelectorAll("a")];
  stops[stops.findIndex((stop) => stop === event.target) + step]?.focus();
});
