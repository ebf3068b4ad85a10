// The answer: what happened and where to send the crew, to be read in five seconds.

import { badge, button, facts, fill, h } from "../dom.js";
import {
  age,
  busName,
  count,
  deviceName,
  KINDS,
  length,
  moment,
  probability,
  shortName,
  signature,
} from "../format.js";
import { links } from "../routes.js";
import { canOperate } from "../store.js";
import { acknowledge, incidentOf, isWaiting, PressGuard, undoAcknowledgement } from "./acknowledge.js";
import { outcome } from "./action.js";
import { crewActions } from "./crew.js";

export class Answer {
  #body = h("div");
  #outcome = outcome();
  element = h("section.answer", { "aria-label": "Answer" }, this.#body, this.#outcome);
  #guard = new PressGuard(this.element, this.#outcome);
  #incident = null;

  show(event, feeder, { withLink = false } = {}) {
    const { explanation: words, review } = event;
    const position = event.location && feeder?.positionOf(event.location);
    const upstream = feeder?.upstreamDevice(event.location);
    const undo = this.#guard.press(() => undoAcknowledgement(event));
    this.#guard.show([event]);
    if (this.#incident !== incidentOf(event)) fill(this.#outcome);
    this.#incident = incidentOf(event);
    const isOtherModel = event.location && event.model && feeder && event.model !== feeder.network.model;
    const doubts = [...words.doubts, ...(isOtherModel ? ["Located with another model than the map now shows."] : [])];
    const whyNot = event.methods.find((answer) => answer.reason)?.reason;
    this.element.dataset.tone = isWaiting(event) ? "new" : event.kind;
    fill(
      this.#body,
      h(
        "header",
        h("strong", KINDS[event.kind], event.state === "provisional" && " · first answer"),
        h(
          "time",
          { datetime: event.time },
          `${moment(event.time)} · ${age(Math.min(new Date(event.time), new Date(event.received)))}`,
        ),
      ),
      h("h1", words.headline),
      h(
        "div.where",
        words.place &&
          h(
            "p.place",
            words.place.split(/(?<=, )/).map((part) => h("span", part)),
          ),
        words.reach && h("p.reach", words.reach),
        !words.place && event.kind === "fault" && [h("p.place", "Not located"), whyNot && h("p", `Reason: ${whyNot}`)],
        event.kind !== "fault" && h("p.reach", "No fault was found on this network."),
      ),
      h("p.ending", ending(event)),
      facts([
        ["Patrol", words.patrol],
        ["Certainty", words.certainty],
        ["Upstream device", upstream ? deviceName(upstream.name) : words.device],
        ["Coordinates", position ? `${position.latitude}, ${position.longitude}` : null],
      ]),
      h("div", crewActions(event, position)),
      h(
        "ul.doubts",
        doubts.map((doubt) => h("li", doubt)),
        words.recurrence && h("li", h("a", { href: links.recurring(event.site) }, words.recurrence)),
      ),
      h(
        "div.actions",
        review.acknowledged
          ? h(
              "span.quiet",
              `Acknowledged ${signature(review.acknowledged)} `,
              canOperate() && button("Undo", undo, { class: "link" }),
            )
          : canOperate()
            ? button(
                "Acknowledge",
                this.#guard.press(() => acknowledge(event)),
                { class: "primary" },
              )
            : h("span", "Not acknowledged"),
        withLink && h("a.button", { href: links.event(event.id) }, "Details"),
      ),
    );
  }
}

/** How the incident ended, and by which device. */
function ending({ outcome, explanation: words }) {
  const result = outcome?.result === "supply_off" ? badge("alarm", words.outcome) : h("strong", words.outcome);
  return [
    words.outcome && h("span", result, outcome.result === "supply_restored" && ` at ${moment(outcome.restored)}`),
    words.operated && h("span", `${words.operated} probably operated`),
  ];
}

/** The spans to patrol, likeliest first. Choosing one shows it on the map. */
export function patrolList(event, map, limit) {
  if (!event.search.length) return null;
  const others = event.search.slice(limit);
  const row = (span) => {
    const show = () => map.showLine(span.element, (span.from_fraction + span.to_fraction) / 2);
    return h(
      "tr",
      h("th", button(shortName(span.element), show, { class: "link", title: "Show on the map" })),
      h("td", stretch(span, map.feeder?.branch(span.element))),
      h("td.number", probability(span.probability)),
    );
  };
  const rest = others.reduce((sum, span) => sum + span.probability, 0);
  return h(
    "section.card.patrol",
    h("h2", "Where to patrol, likeliest first"),
    h(
      "div.scrolls",
      h(
        "table",
        event.search.slice(0, limit).map(row),
        others.length > 0 &&
          h(
            "tr.quiet",
            h("td", { colspan: 2 }, `${count(others.length, "more span")} on the map`),
            h("td.number", probability(rest)),
          ),
      ),
    ),
  );
}

function stretch({ from_fraction, to_fraction }, line) {
  if (!line?.length_m) return `${Math.round(from_fraction * 100)} to ${Math.round(to_fraction * 100)} % of its length`;
  const [start, end] = [from_fraction, to_fraction].map((fraction) => length(fraction * line.length_m));
  return `${start} to ${end} from bus ${busName(line.from_bus)}`;
}
