// The answer: what happened and where to send the crew, to be read in five seconds.

import { path, send } from "../api.js";
import { button, facts, fill, h } from "../dom.js";
import { age, busName, count, KINDS, length, moment, probability, shortName } from "../format.js";
import { links } from "../routes.js";
import { canOperate } from "../store.js";
import { attempt, outcome } from "./action.js";

export const acknowledge = (event) => send("POST", path`events/${event.id}/acknowledge`);

export const isWaiting = (event) => event.kind === "fault" && !event.review.acknowledged;

export class Answer {
  #body = h("div");
  #outcome = outcome();
  element = h("section.answer", { "aria-label": "Answer" }, this.#body, this.#outcome);

  show(event, feeder, { withLink = false } = {}) {
    const { explanation: words, review } = event;
    const coordinates = event.location && feeder?.coordinatesOf(event.location);
    const isOtherModel = event.location && event.model && feeder && event.model !== feeder.network.model;
    const doubts = [...words.doubts, ...(isOtherModel ? ["Located with another model than the map now shows."] : [])];
    const whyNot = event.methods.find((answer) => answer.reason)?.reason;
    this.element.dataset.tone = isWaiting(event) ? "new" : event.kind;
    fill(
      this.#body,
      h(
        "header",
        h("strong", KINDS[event.kind], event.state === "provisional" && " · first answer"),
        h("time", { datetime: event.time }, `${moment(event.time)} · ${age(event.time)}`),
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
      facts([
        ["Patrol", words.patrol],
        ["Certainty", words.certainty],
        ["Upstream switch", words.device],
        ["Coordinates", coordinates || null],
      ]),
      h(
        "ul.doubts",
        doubts.map((doubt) => h("li", doubt)),
      ),
      h(
        "div.actions",
        review.acknowledged
          ? h("span.quiet", `Acknowledged ${signature(review.acknowledged)}`)
          : canOperate()
            ? button("Acknowledge", () => attempt(this.#outcome, () => acknowledge(event)), { class: "primary" })
            : h("span", "Not acknowledged"),
        withLink && h("a.button", { href: links.event(event.id) }, "Details"),
      ),
    );
  }
}

/** "by Ana at 03:12:44" */
export const signature = ({ by, time }) => `${by === "anonymous" ? "" : `by ${by} `}at ${moment(time)}`;

/** The spans to patrol, likeliest first. Choosing one shows it on the map. */
export function patrolList(event, map, most) {
  if (!event.search.length) return null;
  const others = event.search.slice(most);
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
        event.search.slice(0, most).map(row),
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
