// The demo's own parts: start a fault on a line, and see the truth beside the answer.

import { get, send } from "../api.js";
import { card, facts, field, h, select } from "../dom.js";
import { along, figure, length, shortName, UNKNOWN } from "../format.js";
import { canOperate, follow, store } from "../store.js";
import { form } from "./action.js";

const FAULT_TYPES = ["AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC", "ABCG"];
const NATURES = [
  ["steady", "Short circuit"],
  ["arcing", "Arcing short circuit"],
  ["fuse", "Cleared by the lateral's fuse"],
  ["incipient", "Incipient"],
  ["broken", "Broken conductor"],
  ["downed", "Broken conductor, an end on the ground"],
];
const USUAL_OHM = 1;
const ANSWER_WITHIN_MS = 10_000;
const MATCH_WITHIN_MS = 100;
// The simulator may link a truth to its event a moment after the event has come.
const TRUTHS_EVERY_MS = 2000;

/** Hands `take` the simulator's recent faults whenever an event comes. Outside the demo there are none. */
export function followTruths(signal, take) {
  if (store.session.demo)
    follow(signal, async () => take((await get("demo/faults")).faults), {
      concerns: () => true,
      everyMs: TRUTHS_EVERY_MS,
    });
}

/** The map's offer for a picked point. `done` gets the truth of the fault that was started. */
export function faultForm({ line, fraction }, done) {
  if (!canOperate()) return null;
  const possible = FAULT_TYPES.filter((type) => [...type].every((letter) => `${line.phases}G`.includes(letter)));
  const label = (type) => [...type].map((letter) => (letter === "G" ? "earth" : letter)).join("–");
  const start = async ({ nature, fault_type, ohm }) => {
    const fault = { element: line.element, fraction, nature, fault_type, resistance_ohm: Number(ohm) };
    done(await send("POST", "demo/faults", fault));
  };
  const natures = NATURES.filter(([nature]) => nature !== "fuse" || line.phases.length < 3);
  return form(
    start,
    field("What happens", select({ name: "nature" }, natures)),
    field(
      "Fault type",
      select(
        { name: "fault_type" },
        possible.map((type) => [type, label(type)]),
      ),
    ),
    field(
      "Resistance, Ω",
      h("input", { name: "ohm", type: "number", min: 0, step: "any", value: USUAL_OHM, required: true }),
    ),
    h("button.primary", "Start the fault"),
  );
}

/** Invites a fault, or says what became of the visitor's `own` one while `latest` is not yet its answer. */
export function invitation(own, latest) {
  const isAnswered = !own || (latest && new Date(latest.time) > new Date(own.time) - MATCH_WITHIN_MS);
  if (isAnswered) return h("p.invitation", h("strong", "Try it. "), "Click any line to put a fault on it.");
  const outcome =
    Date.now() - new Date(own.time) < ANSWER_WITHIN_MS
      ? "Waiting for the answer…"
      : "The service raised no alarm. A fault that draws very little current can pass for load.";
  return h("p.invitation", h("strong", `Your fault on line ${shortName(own.element)} has started. `), outcome);
}

export const truthPins = (truth) => (truth ? [{ kind: "truth", label: "Truth", location: truth }] : []);

const typeOf = (fault) => fault.fault_type ?? (fault.open_phases ? `${fault.open_phases.join(", ")} open` : UNKNOWN);

export function truthCard(truth, event) {
  const isInSearch = event.search.some(
    (span) =>
      span.element.toLowerCase() === truth.element.toLowerCase() &&
      span.from_fraction <= truth.fraction &&
      truth.fraction <= span.to_fraction,
  );
  const row = (name, real, answered) => h("tr", h("th", name), h("td", real), h("td", answered));
  return card(
    "The simulator's truth",
    h(
      "table.truth",
      h("tr", h("td"), h("th", "Truth"), h("th", "Answer")),
      row("Type", typeOf(truth), typeOf(event)),
      row("Line", shortName(truth.element), event.location ? shortName(event.location.element) : UNKNOWN),
      row("Point", along(truth), event.location ? along(event.location) : UNKNOWN),
      row("Resistance", figure(truth.resistance_ohm, 1, "Ω"), figure(event.resistance_ohm, 1, "Ω")),
    ),
    event.location &&
      facts([
        ["Off by", truth.error_m == null ? null : length(truth.error_m)],
        ["In the spans to patrol", isInSearch ? "Yes" : "No"],
      ]),
  );
}
