// The operator's screen: the feeder, and the latest fault on it.

import { get, path } from "../api.js";
import { dataCondition, pmuCondition, settingGroup, statusOf } from "../condition.js";
import { badge, facts, fill, h } from "../dom.js";
import { age, count, moment, shortName } from "../format.js";
import { followFeeder } from "../map/feeder.js";
import { FeederMap } from "../map/map.js";
import { incidentOf, isWaiting, lastShots } from "../parts/acknowledge.js";
import { Answer, patrolList } from "../parts/answer.js";
import { faultForm, followTruths, invitation, truthCard, truthPins } from "../parts/demo.js";
import { stationName } from "../parts/phasors.js";
import { switchControls } from "../parts/switching.js";
import { links } from "../routes.js";
import { emit, follow, on, store, summaryOf } from "../store.js";

// An acknowledged fault stays on the screen while a crew may still be looking for it.
const STAYS_MS = 12 * 3600 * 1000;
const UNDO_MS = 60_000;
const PMUS_EVERY_MS = 2000;
const MAX_SPANS = 4;
const MAX_RECENT = 5;
const ORDER = "received"; // so that a fault stamped by a wrong clock hides no other

export function feederView(route, signal) {
  const { site } = route;
  const state = { isLoaded: false, latest: null, recent: [], channels: [], truths: [], ownFault: null };
  const started = (ownFault) => {
    map.pick(null);
    change({ ownFault });
  };
  let reloadFeeder;
  const switched = () => {
    map.pick(null);
    reloadFeeder();
  };
  const offer = (picked) => [
    switchControls(site, picked.line, switched),
    store.session.demo && picked.line.watched && faultForm(picked, started),
  ];
  const map = new FeederMap(signal, { offer });
  const answer = new Answer();
  const [calm, rest] = [h("section.answer.calm"), h("div.stack")];
  const concerns = (event) => event.site === site;
  const change = (changes) => {
    Object.assign(state, changes);
    if (!signal.aborted) emit("change");
  };

  follow(
    signal,
    async () => {
      const page = (query) => get("events", { site, order: ORDER, ...query });
      const [faults, recent] = await Promise.all([page({ kind: "fault", limit: 1 }), page({ limit: MAX_RECENT })]);
      route.incident = isCurrent(faults.events[0]) ? incidentOf(faults.events[0]) : null;
      change({ isLoaded: true, latest: faults.events[0], recent: recent.events });
    },
    { concerns },
  );
  const hasNetwork = summaryOf(site).has_network;
  if (hasNetwork) {
    reloadFeeder = followFeeder(site, map, signal);
    follow(signal, async () => change({ channels: (await get(path`sites/${site}/phasors`)).channels }), {
      everyMs: PMUS_EVERY_MS,
    });
  }
  followTruths(signal, (truths) => change({ truths }));

  on("change", signal, () => {
    const event = isCurrent(state.latest) ? state.latest : null;
    const truth = event && state.truths.find((each) => each.event_id === event.id);
    map.setEvent(event);
    map.setSwitches(statusOf(site)?.switches);
    map.setPins("pmus", pmuPins(site, map.feeder, state.channels));
    map.setPins("truth", truthPins(truth));
    [answer.element.hidden, calm.hidden] = [!event, Boolean(event)];
    if (event) answer.show(event, map.feeder, { withLink: true });
    else
      fill(
        calm,
        state.isLoaded && store.link !== "connecting" ? noFault(site, state.latest) : h("p.quiet", "Loading…"),
      );
    fill(
      rest,
      h("div", store.session.demo && invitation(state.ownFault, state.latest)),
      h("div", event && patrolList(event, map, MAX_SPANS)),
      h("div", truth && truthCard(truth, event)),
      siteFacts(site),
      recentEvents(site, state.recent),
    );
  });

  const noMap = h(
    "p.empty.map",
    "This site has no network model, so its faults are detected and classified but not located.",
  );
  return h("div.feeder", h("div.side", answer.element, calm, rest), hasNetwork ? map.element : noMap);
}

function isCurrent(fault) {
  if (!fault) return false;
  const { acknowledged, finding, nothing_found } = fault.review;
  if (!acknowledged) return true;
  const since = (time) => Date.now() - new Date(time);
  return !finding && !nothing_found && (since(fault.received) < STAYS_MS || since(acknowledged.time) < UNDO_MS);
}

/** Never "no fault" from a page or a site that could not know of one. */
function noFault(site, latest) {
  const isWatching = store.link === "live" && statusOf(site)?.blind === false;
  const isWaitingOlder = summaryOf(site).alarm;
  return [
    h("h1", !isWatching ? "Not watching" : isWaitingOlder ? "Earlier faults are waiting" : "No fault"),
    !isWatching && h("p", store.link === "live" ? "No usable data is arriving." : "This page is not connected."),
    h(
      "p.quiet",
      latest
        ? ["The last fault was ", h("a", { href: links.event(latest.id) }, age(latest.received)), "."]
        : "No fault has been recorded here.",
    ),
  ];
}

function pmuPins(site, feeder, channels) {
  return (feeder?.network.pmus ?? []).map((pmu) => {
    const own = channels.filter((channel) => channel.station === pmu.station && channel.bus === pmu.bus);
    const [level, words] = pmuCondition(site, own);
    const label = level === "normal" ? stationName(pmu) : `${stationName(pmu)}: ${words.toLowerCase()}`;
    return { kind: "pmu", label, level, bus: pmu.bus };
  });
}

function siteFacts(site) {
  const summary = summaryOf(site);
  return h(
    "section.card",
    h("header", h("h2", "Site"), h("a", { href: links.health(site) }, "Health")),
    facts([
      ["Data", badge(...dataCondition(summary))],
      ["Streams", store.link === "live" ? `${summary.streams_connected} of ${summary.streams}` : null],
      ["Checks", summary.warnings ? badge("warning", count(summary.warnings, "warning")) : null],
      ["Advised relay settings", settingGroup(site)],
    ]),
  );
}

function recentEvents(site, events) {
  if (!events.length) return null;
  const item = (event) =>
    h(
      "li",
      h(
        "a",
        { href: links.event(event.id), title: isWaiting(event) && "Not acknowledged" },
        h("time", moment(event.time)),
        h(
          isWaiting(event) ? "span.badge.alarm" : "span",
          event.explanation.headline,
          event.location && `, ${shortName(event.location.element)}`,
        ),
      ),
    );
  return h(
    "section.card",
    h("header", h("h2", "Recent events"), h("a", { href: links.events({ site }) }, "All")),
    h("ul.recent", lastShots(events).map(item)),
  );
}
