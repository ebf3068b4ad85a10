// The places where temporary faults keep coming back: where to inspect before something fails.

import { get, path } from "../api.js";
import { badge, button, facts, fill, h } from "../dom.js";
import { count, day, length, place as placeWords } from "../format.js";
import { followFeeder } from "../map/feeder.js";
import { FeederMap } from "../map/map.js";
import { patrolList } from "../parts/answer.js";
import { links } from "../routes.js";
import { emit, follow, on, summaryOf } from "../store.js";

const MAX_SPANS = 6;
const MAX_LINKS = 8;
const TRENDS = { rising: "Rising", steady: "Steady", falling: "Falling" };

export function recurringView({ site }, signal) {
  if (!summaryOf(site).has_network) return h("p.empty", "This site has no network model, so its faults have no place.");
  const [side, map] = [h("div.stack"), new FeederMap(signal)];
  let [places, chosenId] = [null, null];
  const load = async () => {
    // The map takes a place as it takes an event.
    places = (await get(path`sites/${site}/recurring`)).places.map((each) => ({
      ...each,
      review: { acknowledged: true },
    }));
    emit("change");
  };
  follow(signal, load, { concerns: (event) => event.site === site && event.state === "final" });
  followFeeder(site, map, signal);
  const choose = (place) => {
    chosenId = place.id;
    emit("change");
    map.showFault();
  };

  on("change", signal, () => {
    const chosen = places?.find((place) => place.id === chosenId) ?? places?.[0];
    map.setEvent(chosen ?? null);
    fill(
      side,
      h("h1", "Recurring faults"),
      !places?.length && h("p.quiet", places ? "No temporary faults of the last year share a place." : "Loading…"),
      places?.map((place) => [
        placeCard(place, place === chosen, () => choose(place)),
        place === chosen && patrolList(place, map, MAX_SPANS),
      ]),
    );
  });
  return h("div.feeder", h("div.side", h("div", side)), map.element);
}

function placeCard(place, isChosen, choose) {
  const title = `Line ${placeWords(place.location)}`;
  const first = Math.max(place.events.length - MAX_LINKS, 0);
  return h(
    "section.card.recurring",
    { "aria-current": isChosen && "true" },
    h(
      "header",
      h("h2", button(title, choose, { class: "link", title: "Show on the map" })),
      place.alert && badge("warning", "Inspect"),
    ),
    facts([
      [place.phases.length > 1 ? "Phases" : "Phase", place.phases],
      ["Faults", place.count],
      ["In 30 days", place.last_30_days],
      ["Trend", TRENDS[place.trend] ?? "Too few to tell"],
      ["Patrol", length(place.patrol_m)],
    ]),
    h("p.quiet", `From ${day(place.first_time)} to ${day(place.last_time)}`),
    isChosen &&
      h(
        "p.crew",
        first > 0 && h("span.quiet", `${count(first, "earlier fault")}, then`),
        place.events.slice(first).map((id, index) => h("a", { href: links.event(id) }, `Fault ${first + index + 1}`)),
      ),
  );
}
