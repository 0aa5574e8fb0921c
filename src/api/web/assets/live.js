// Keeping the page up to date, and saying so when it is not.

import { badge, byId, show } from "./dom.js";
import { clock } from "./words.js";

const REFRESH_MILLISECONDS = 1000;
/** A frozen daemon still accepts connections, so only its silence shows that it is frozen. */
const LATE_MILLISECONDS = 3000;
const TIMEOUT_MILLISECONDS = 30_000;

/** An answer whose status is an error. */
class Refusal extends Error {
  /** @param {number} status @param {string} text */
  constructor(status, text) {
    super(text);
    this.status = status;
  }
}

/** @type {(path: string, query?: Record<string, string>) => Promise<any>} */
export async function get(path, query = {}) {
  const signal = AbortSignal.timeout(TIMEOUT_MILLISECONDS);
  const response = await fetch(`${path}?${new URLSearchParams(query)}`, { signal });
  const body = await response.json();
  if (!response.ok) throw new Refusal(response.status, body.error);
  return body;
}

/**
 * Like `get`, for a query that the reader may have mistyped. Returns null if lsrd cannot read it.
 * @type {(path: string, query: Record<string, string>) => Promise<any>}
 */
export const getChosen = (path, query) =>
  get(path, query).catch((error) => {
    if (error instanceof Refusal && [400, 414].includes(error.status)) return null;
    throw error;
  });

/** @type {(shownAt: Date | undefined, error?: unknown) => void} */
function showStale(shownAt, error) {
  const why = error instanceof Refusal ? `lsrd reports an error: ${error.message}.` : "lsrd is not answering.";
  document.body.classList.add("stale");
  show("status", badge("out of date", "bad"));
  show("notice", why, shownAt && ` What you see is from ${clock(shownAt)}, and may no longer be true.`);
  byId("notice").hidden = false;
}

function showLive() {
  document.body.classList.remove("stale");
  show("status", badge("live", "good"));
  byId("notice").hidden = true;
}

/**
 * Refreshes the page every second while it is visible, and at once when a choice changes.
 * @param {() => Promise<() => void>} load fetches everything, and returns a function that draws it.
 *   So the page never shows one part for a new choice beside another part for an old choice.
 * @param {() => void} forget drops what was kept from before lsrd stopped answering
 */
export async function keepDrawing(load, forget) {
  let wake = () => {};
  /** @type {Date | undefined} */
  let shownAt;
  addEventListener("hashchange", () => wake());
  document.addEventListener("visibilitychange", () => wake());
  for (;;) {
    const woken = new Promise((resolve) => (wake = () => resolve(undefined)));
    const [askedAt, askedFor] = [new Date(), location.hash];
    let isLate = false;
    const watchdog = setTimeout(() => {
      isLate = true;
      showStale(shownAt);
    }, LATE_MILLISECONDS);
    try {
      const draw = await load();
      if (location.hash !== askedFor) continue;
      draw();
      shownAt = askedAt;
      // Some of a late set of answers may be from before the silence, so the page stays grey.
      if (isLate) {
        showStale(shownAt);
        continue;
      }
      if (document.body.classList.contains("stale")) forget();
      showLive();
    } catch (error) {
      showStale(shownAt, error);
    } finally {
      clearTimeout(watchdog);
    }
    const timer = document.hidden ? undefined : setTimeout(wake, REFRESH_MILLISECONDS);
    await woken;
    clearTimeout(timer);
  }
}
