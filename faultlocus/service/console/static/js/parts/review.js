// What people add to an event: notes, and where the crew found the fault.

import { path, send } from "../api.js";
import { button, card, facts, field, fill, h } from "../dom.js";
import { busName, length, place, shortName } from "../format.js";
import { canOperate } from "../store.js";
import { attempt, form, outcome } from "./action.js";
import { signature } from "./answer.js";

const MAX_NOTE_CHARACTERS = 2000;

export class Notes {
  #list = h("ul.notes");

  constructor(id) {
    const add = async ({ text }, entry) => {
      await send("POST", path`events/${id}/notes`, { text });
      entry.reset();
    };
    const text = h("textarea", { name: "text", rows: 2, required: true, maxlength: MAX_NOTE_CHARACTERS });
    this.element = card(
      "Notes",
      this.#list,
      canOperate() && form(add, field("New note", text), h("button", "Add note")),
    );
  }

  show({ review: { notes } }) {
    fill(
      this.#list,
      notes.map((note) => h("li", h("p", note.text), h("small.quiet", `Written ${signature(note)}`))),
      !notes.length && h("li.quiet", "No notes."),
    );
  }
}

export class Finding {
  #result = h("div");
  #outcome = outcome();
  #line = h("input", { name: "line", required: true, autocomplete: "off", oninput: () => this.#nameDistance() });
  #distance = h("input", { name: "distance", type: "number", min: 0, step: "any", required: true });
  #distanceField = field("", this.#distance);
  #route;
  #feeder = null;

  constructor(id) {
    this.#route = path`events/${id}/finding`;
    const entry = form(
      (values) => this.#save(values),
      field("Line", this.#line),
      this.#distanceField,
      h("button", "Save"),
    );
    const hint = h("p.quiet", "Enter the place, or click it on the map.");
    this.element = card("Where the crew found it", this.#result, canOperate() && [hint, entry], this.#outcome);
  }

  show(event, feeder) {
    this.#feeder = feeder;
    this.element.hidden = event.kind !== "fault" || !feeder;
    this.#line.placeholder = event.location ? shortName(event.location.element) : "";
    this.#nameDistance();
    const { finding } = event.review;
    if (!finding) return fill(this.#result, !canOperate() && h("p.quiet", "Not entered yet."));
    const remove = () => attempt(this.#outcome, () => send("DELETE", this.#route));
    fill(
      this.#result,
      facts([
        ["Found on", place(finding.location)],
        ["The answer was off by", finding.error_m == null ? null : length(finding.error_m)],
        ["In the spans to patrol", finding.in_search ? "Yes" : "No"],
      ]),
      h("p.quiet", `Entered ${signature(finding)}. `, canOperate() && button("Remove", remove, { class: "link" })),
    );
  }

  /** The map's offer for a picked point. */
  offer({ line, fraction }, done) {
    if (!canOperate() || this.element.hidden) return null;
    const save = () => send("PUT", this.#route, { element: line.element, fraction }).then(done);
    return form(save, h("button.primary", "The crew found it here"));
  }

  #typedLine() {
    const name = this.#line.value.trim().replace(/^line[. ]\s*/i, "");
    return { name, line: this.#feeder?.branch(`Line.${name}`) };
  }

  #nameDistance() {
    const { line } = this.#typedLine();
    const from = line ? `bus ${busName(line.from_bus)}` : "its first bus";
    fill(this.#distanceField.firstChild, line?.length_m === null ? `Per cent from ${from}` : `Metres from ${from}`);
  }

  async #save({ distance }) {
    const { name, line } = this.#typedLine();
    const point = line?.length_m === null ? { fraction: distance / 100 } : { distance_m: Number(distance) };
    await send("PUT", this.#route, { element: `Line.${name}`, ...point });
    this.#line.form.reset();
  }
}
