// The list of FECs and its search box.

import { fragment, get, html, note, show } from "./page.js";

/** @typedef {{fecs: string[], more: boolean, total: number}} Matches */

/** A search looks at every FEC, so an answer is kept for longer the more of them there are. */
const FECS_PER_MILLISECOND = 5;

export const searchBox = /** @type {HTMLInputElement} */ (document.getElementById("search"));

/** @type {{search: string, until: number, matches: Matches} | undefined} */
let last;

/** @returns {Promise<Matches>} */
export async function findFecs() {
  const search = searchBox.value;
  if (last?.search !== search || performance.now() > last.until) {
    /** @type {Matches} */
    const matches = await get("v1/fecs", { search });
    last = { search, matches, until: performance.now() + matches.total / FECS_PER_MILLISECOND };
  }
  return last.matches;
}

/** @type {(matches: Matches, current: string | undefined) => void} */
export const showFecs = ({ fecs, more, total }, current) => {
  const links = fecs.map((fec) => html("a", { href: fragment({ fec }), "aria-current": `${fec === current}` }, fec));
  const notes = more ? [note("There are more. Type to narrow the list.")] : [];
  show("total", total.toLocaleString("en"));
  show("fec", current ?? "");
  show("matches", ...(links.length ? links : [note("No FEC matches.")]), ...notes);
};
