// What people add to an event: notes, and where the crew found the fault.

import { path, send } from "../api.js";
import { button, card, facts, field, fill, h } from "../dom.js";
import { busName, length, place, shortName, signature } from "../format.js";
import { operatorName } from "../operator.js";
import { canOperate } from "../store.js";
import { attempt, form, outcome } from "./action.js";

const MAX_NOTE_CHARACTERS = 2000;
const CAUSES = ["vegetation", "wildlife", "lightning", "weather", "equipment", "vehicle", "excavation", "unknown"];

export class Notes {
  #list = h("ul.notes");

  constructor(id) {
    const add = async ({ text }, entry) => {
      await send("POST", path`events/${id}/notes`, { text, by: operatorName() });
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
  #cause = h("input", { name: "cause", list: "causes", maxlength: 200, autocomplete: "off" });
  #route;
  #feeder = null;

  constructor(id) {
    this.#route = path`events/${id}/finding`;
    const entry = form(
      (values) => this.#save(values),
      field("Line", this.#line),
      this.#distanceField,
      field("Cause", this.#cause),
      h("button", "Save"),
      button("Nothing found", () => attempt(this.#outcome, () => this.#put({ cause: "nothing found" }))),
      h(
        "datalist",
        { id: "causes" },
        CAUSES.map((value) => h("option", { value })),
      ),
    );
    const hint = h("p.quiet", "Enter the place, or click it on the map.");
    this.element = card("Where the crew found it", this.#result, canOperate() && [hint, entry], this.#outcome);
  }

  show(event, feeder) {
    this.#feeder = feeder;
    this.element.hidden = event.kind !== "fault" || !feeder;
    this.#line.placeholder = event.location ? shortName(event.location.element) : "";
    this.#nameDistance();
    const { finding, nothing_found } = event.review;
    if (!finding && !nothing_found) return fill(this.#result, !canOperate() && h("p.quiet", "Not entered yet."));
    const remove = () => attempt(this.#outcome, () => send("DELETE", this.#route));
    fill(
      this.#result,
      finding
        ? facts([
            ["Found on", place(finding.location)],
            ["Cause", finding.cause],
            ["The answer was off by", finding.error_m == null ? null : length(finding.error_m)],
            ["In the spans to patrol", finding.in_search ? "Yes" : "No"],
          ])
        : h("p", h("strong", "The crew found nothing.")),
      h(
        "p.quiet",
        `Entered ${signature(finding ?? nothing_found)}. `,
        canOperate() && button("Remove", remove, { class: "link" }),
      ),
    );
  }

  /** The map's offer for a picked point. */
  offer({ line, fraction }, done) {
    if (!canOperate() || this.element.hidden) return null;
    const save = () => this.#put({ element: line.element, fraction }).then(done);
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
    await this.#put({ element: `Line.${name}`, ...point });
  }

  async #put(finding) {
    await send("PUT", this.#route, { cause: this.#cause.value.trim() || undefined, ...finding, by: operatorName() });
    this.#line.form.reset();
  }
}
