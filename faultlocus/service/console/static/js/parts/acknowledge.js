// Acknowledging, so that a press meant for one fault never lands on another that has taken its place.

import { path, send } from "../api.js";
import { operatorName } from "../operator.js";
import { attempt } from "./action.js";

// A press this soon after a change was decided before it.
const REACTION_MS = 1500;

export const incidentOf = (event) => event.incident ?? event.id;

/** Of events that are newest first, one for each incident. The last shot is located from all of them. */
export const lastShots = (events) =>
  events.filter((event, index) => events.findIndex((other) => incidentOf(other) === incidentOf(event)) === index);

export const isWaiting = (event) => event.kind === "fault" && !event.review.acknowledged;

export const acknowledge = (event) => send("POST", path`events/${event.id}/acknowledge`, { by: operatorName() });

export const undoAcknowledgement = (event) => send("DELETE", path`events/${event.id}/acknowledge`);

/** Watches the part of the page in `element`. After a new fault has come into it, the next press is refused. */
export class PressGuard {
  #element;
  #outcome;
  #incidents = new Set();
  #changedAt = -Infinity;
  #isUnderHand = false; // the pointer or the focus was on it at the change, and has not left since

  constructor(element, outcome) {
    [this.#element, this.#outcome] = [element, outcome];
    element.addEventListener("pointerleave", () => (this.#isUnderHand &&= this.#hasKeyboard()));
    element.addEventListener("focusout", () => (this.#isUnderHand &&= element.matches(":hover")));
  }

  /** Call with the events that a press would act on, before they are drawn. */
  show(events) {
    const incidents = new Set(events.map(incidentOf));
    if (this.#incidents.size && [...incidents].some((each) => !this.#incidents.has(each))) {
      this.#changedAt = performance.now();
      this.#isUnderHand = this.#element.matches(":hover, :active") || this.#hasKeyboard();
    }
    this.#incidents = incidents;
  }

  /** A click handler that does `work`. The second click of a double click is ignored, as the button has changed. */
  press(work) {
    return ({ detail }) =>
      detail < 2 &&
      attempt(this.#outcome, async () => {
        const isUnread = this.#isUnderHand || performance.now() - this.#changedAt < REACTION_MS;
        this.#isUnderHand = false;
        if (isUnread) throw new Error("A newer fault has come in. Read it, then press again.");
        await work();
      });
  }

  #hasKeyboard() {
    return Boolean(this.#element.querySelector(":focus-visible"));
  }
}
