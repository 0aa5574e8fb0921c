// The panel that steps through a FEC's recorded transitions.

import { changed, choices } from "./choices.js";
import { byId, message, note, reveal, show } from "./dom.js";
import { describe, drawStates } from "./transitions.js";

/** @typedef {import("./transitions.js").Recording} Recording */

const slider = /** @type {HTMLInputElement} */ (byId("position"));

/** The numbers of the chosen FEC's transitions, which count those of all FECs. @type {number[]} */
let numbers = [];
/** @type {number | undefined} */
let revealed;

/** The place in `numbers` of the chosen transition, or of the next one that is still kept. */
function position() {
  const chosen = Number(choices().transition) || 0;
  const index = numbers.findIndex((number) => number >= chosen);
  return index < 0 ? numbers.length - 1 : index;
}

/** @param {number} index */
function goTo(index) {
  if (index in numbers) location.replace(changed({ transition: `${numbers[index]}` }));
}

/**
 * Shows the panel, which is only a link unless there is a recording.
 * @param {Recording | null} recording
 * @param {import("./transitions.js").Routers} routers
 * @returns the transition that is shown, if any
 */
export function showReplay(recording, routers) {
  document.body.classList.toggle("replaying", recording !== null);
  byId("replay-start").setAttribute("href", changed({ transition: "1" }));
  byId("replay-end").setAttribute("href", changed({ transition: undefined }));
  numbers = recording?.transitions.map(({ number }) => number) ?? [];
  const index = position();
  const transition = recording?.transitions[index];
  [slider.max, slider.value] = [`${numbers.length - 1}`, `${index}`];
  byId("previous").setAttribute("aria-disabled", `${index <= 0}`);
  byId("next").setAttribute("aria-disabled", `${index >= numbers.length - 1}`);
  if (!recording || !transition) {
    show("counter");
    show("step");
    show("transition", recording && message("No transition of this FEC is recorded."));
    show("states");
    return undefined;
  }
  const dropped = "The oldest transitions are no longer kept, so blocks may be missing.";
  show("counter", `${index + 1} of ${numbers.length}`);
  show("step", note(recording.steps[transition.step].text, !recording.complete && `. ${dropped}`));
  show("transition", ...describe(transition, routers));
  show("states", ...drawStates(recording, index, routers));
  if (revealed !== transition.number) reveal("states");
  revealed = transition.number;
  return transition;
}

byId("previous").addEventListener("click", () => goTo(position() - 1));
byId("next").addEventListener("click", () => goTo(position() + 1));
slider.addEventListener("input", () => goTo(slider.valueAsNumber));
