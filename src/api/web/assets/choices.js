// What the reader has chosen. It is kept in the URL's fragment, so that a view can be passed on.

/** @typedef {Partial<Record<"fec" | "from" | "peer" | "pseudowire" | "transition", string>>} Choices */

/** @returns {Choices} */
export const choices = () =>
  Object.fromEntries([...new URLSearchParams(location.hash.slice(1))].filter(([, value]) => value));

/** Prefixes are left readable, since a fragment may hold slashes and colons. @param {Choices} chosen */
export function fragment(chosen) {
  const pairs = Object.entries(chosen).filter(([, value]) => value);
  return `#${new URLSearchParams(pairs)}`.replaceAll("%2F", "/").replaceAll("%3A", ":");
}

/** A link to the present view with some choices changed, or dropped if undefined. @param {Choices} changes */
export const changed = (changes) => fragment({ ...choices(), ...changes });

/** A link to another FEC. A transition belongs to the FEC that was chosen before. @param {string} fec */
export const toFec = (fec) => changed({ fec, transition: undefined });

/** Changes choices without a new entry in the browser's history. @param {Choices} changes */
export const amend = (changes) => history.replaceState(null, "", changed(changes));
