// What to open, who is out, and how the healthy parts could be supplied.

import { get, path } from "../api.js";
import { badge, facts, fill, h, table } from "../dom.js";
import { count, deviceName, figure, shortName, UNKNOWN } from "../format.js";

export class Isolation {
  element = h("section.card.isolation", { "aria-label": "Isolation", hidden: true });
  #plan = null;
  #madeFor = null;

  /** Reads the plan again only when what it rests on has changed, since it takes a power flow for each tie. */
  async take(event) {
    const basis = JSON.stringify([event.id, event.search, event.outcome?.device, event.outcome?.result]);
    this.element.hidden = event.kind !== "fault" || !event.search.length || event.state !== "final";
    if (this.element.hidden || basis === this.#madeFor) return;
    this.#plan = null;
    fill(this.element, heading(), h("p.quiet", "Working it out…"));
    try {
      this.#plan = await get(path`events/${event.id}/isolation`);
      fill(this.element, heading(), describe(this.#plan));
    } catch (error) {
      fill(this.element, heading(), h("p.quiet", `There is no advice. ${error.message}`));
      if (![409, 422].includes(error.status)) throw error;
    }
    this.#madeFor = basis;
  }

  /** For the map. */
  get pins() {
    if (!this.#plan || this.element.hidden) return [];
    const ties = this.#plan.sections.map((section) => section.close).filter(Boolean);
    return [
      ...this.#plan.isolate.map(({ name, already_open, can_feed }) => [
        name,
        already_open ? "Keep open" : can_feed ? "Open" : "May open",
      ]),
      ...ties.map((name) => [name, "Close"]),
    ].map(([device, verb]) => ({ kind: "advice", label: `${verb} ${shortName(device)}`, device }));
  }
}

const heading = () => h("header", h("h2", "Isolation and restoration"), h("span.tag", "Advice only"));

const impact = ({ customers, load_kw }) =>
  [customers != null && count(customers, "customer"), figure(load_kw, 0, "kW")].filter(Boolean).join(", ");

function describe(plan) {
  const ties = plan.sections.flatMap((section) => section.ties.map((check) => tieRow(section, check)));
  return [
    h(
      "ul.doubts",
      plan.warnings.map((warning) => h("li", warning)),
    ),
    facts([
      [
        `Out with ${plan.tripped.map(({ name }) => deviceName(name)).join(" and ") || "the source"} open`,
        impact(plan.interrupted),
      ],
      ["In the isolated zone", impact(plan.isolated)],
      ["Still out after these steps", impact(plan.remaining)],
    ]),
    h(
      "ol.steps",
      plan.steps.map((step) => h("li", step)),
    ),
    ties.length > 0 && table(["Tie", "Would supply", "Lowest voltage", "Highest loading", "Check"], ties),
  ];
}

const tieRow = (section, check) =>
  h(
    "tr",
    h("th", shortName(check.tie.name)),
    h("td", impact(section.impact)),
    h("td", figure(check.min_voltage_pu, 3, "pu")),
    h("td", check.max_loading_pu == null ? UNKNOWN : figure(100 * check.max_loading_pu, 0, "%")),
    h(
      "td",
      check.feasible ? "Within limits" : [badge("warning", "Over a limit"), h("small", check.problems.join(" "))],
    ),
  );
