// Reports from the field, which narrow the spans to patrol.

import { path, send } from "../api.js";
import { badge, button, card, field, fill, h, select } from "../dom.js";
import { length, signature } from "../format.js";
import { operatorName } from "../operator.js";
import { canOperate } from "../store.js";
import { attempt, form, outcome } from "./action.js";

const REPORTS = [
  ["indicator true", "A fault indicator flagged"],
  ["indicator false", "A fault indicator did not flag"],
  ["device true", "A fuse or recloser operated"],
  ["device false", "A fuse or recloser did not operate"],
  ["outage true", "Customers are out"],
  ["outage false", "Customers have supply"],
];
const NAMES = { indicator: "On line", device: "Device", outage: "Their load or bus" };
const DEFAULT_WRONG_PERCENT = 5;

export class FieldReports {
  #list = h("div.stack");
  #outcome = outcome();
  #kind = select({ name: "what", onchange: () => this.#nameField() }, REPORTS);
  #name = field(NAMES.indicator, h("input", { name: "name", required: true, autocomplete: "off" }));
  #feeder = null;
  #id;

  constructor(id) {
    this.#id = id;
    const wrong = h("input", { name: "wrong", type: "number", min: 0.1, max: 50, step: "any", required: true });
    wrong.defaultValue = DEFAULT_WRONG_PERCENT;
    const entry = form(
      (values) => this.#add(values),
      field("Report", this.#kind),
      this.#name,
      field("Chance it is wrong, %", wrong),
      h("button", "Narrow"),
    );
    this.element = card("Reports from the field", this.#list, canOperate() && entry, this.#outcome);
    this.element.classList.add("reports");
  }

  show({ search, state, review, narrowing, explanation }, feeder) {
    this.#feeder = feeder;
    this.element.hidden = !(search.length || review.evidence.length) || state !== "final" || !feeder;
    const item = (evidence, index) => {
      const withdraw = () =>
        attempt(this.#outcome, () => send("DELETE", path`events/${this.#id}/evidence/${evidence.id}`));
      const isSame = ({ report }) => JSON.stringify(report) === JSON.stringify(evidence.report);
      const weighed = narrowing?.reports.find(isSame);
      const remark = !weighed
        ? h("span.tag", "Replaced")
        : weighed.wrong_probability > 0.5 && badge("warning", "Probably wrong");
      return h(
        "li",
        h("p", explanation.evidence[index], remark && [" ", remark]),
        h(
          "small.quiet",
          `Entered ${signature(evidence)}. `,
          canOperate() && button("Withdraw", withdraw, { class: "link" }),
        ),
      );
    };
    fill(
      this.#list,
      narrowing
        ? h(
            "p",
            `Patrol ${length(narrowing.patrol_m)}, against ${length(narrowing.patrol_before_m)} from the PMUs alone.`,
          )
        : h("p.quiet", "A fault indicator, a blown fuse or a customer's call can shorten the patrol."),
      review.evidence.length > 0 && h("ul.notes", review.evidence.map(item)),
    );
  }

  #nameField() {
    fill(this.#name.firstChild, NAMES[this.#kind.value.split(" ")[0]]);
  }

  async #add({ what, name, wrong }) {
    const [kind, observed] = what.split(" ");
    const known = {
      indicator: this.#feeder.branch(`Line.${name.trim()}`)?.element,
      device: this.#feeder.device(name)?.name,
    };
    const report = {
      kind,
      name: known[kind] ?? name.trim(),
      observed: observed === "true",
      wrong_probability: wrong / 100,
    };
    await send("POST", path`events/${this.#id}/evidence`, { ...report, by: operatorName() });
    this.#name.lastChild.value = "";
  }
}
