// One event: the answer and its map, what people added, and the evidence.

import { get, path } from "../api.js";
import { fill, h } from "../dom.js";
import { followFeeder } from "../map/feeder.js";
import { FeederMap } from "../map/map.js";
import { incidentOf } from "../parts/acknowledge.js";
import { Answer, patrolList } from "../parts/answer.js";
import { followTruths, truthCard, truthPins } from "../parts/demo.js";
import { detectors, downloads, methods, particulars } from "../parts/evidence.js";
import { Isolation } from "../parts/isolation.js";
import { stationName } from "../parts/phasors.js";
import { FieldReports } from "../parts/reports.js";
import { Finding, Notes } from "../parts/review.js";
import { Traces } from "../parts/traces.js";
import { links } from "../routes.js";
import { emit, follow, on, summaryOf } from "../store.js";

const MAX_SPANS = 200;

export function eventView(route, signal) {
  const element = h("div.page.event", h("p.empty", "Loading…"));
  let page = null;
  const load = async () => {
    const event = await get(path`events/${route.id}`);
    if (signal.aborted) return;
    [route.site, route.incident] = [event.site, incidentOf(event)];
    page ??= new EventPage(element, event, signal);
    await page.take(event);
  };
  const failed = (error) =>
    page || fill(element, h("p.empty", `${error.message} `, h("a", { href: links.events() }, "See all events")));
  follow(signal, load, { concerns: (event) => event.id === route.id, failed });
  return element;
}

class EventPage {
  #answer = new Answer();
  #isolation = new Isolation();
  #heading = h("header");
  #beside = h("div.stack");
  #evidence = h("div.columns.evidence");
  #tracesState = null; // the event's state when its traces were read
  #hasWindow = false;
  #truths = [];
  #event;
  #finding;
  #notes;
  #reports;
  #traces;
  #map;

  constructor(element, event, signal) {
    this.#event = event;
    this.#finding = new Finding(event.id);
    this.#notes = new Notes(event.id);
    this.#reports = new FieldReports(event.id);
    this.#traces = new Traces(signal);
    const offer = (picked) => this.#finding.offer(picked, () => this.#map.pick(null));
    this.#map = new FeederMap(signal, { offer, wheelNeedsFocus: true, opensOnFault: true });
    const hasMap = summaryOf(event.site)?.has_network && event.kind === "fault";
    if (hasMap) followFeeder(event.site, this.#map, signal);
    followTruths(signal, (truths) => (this.#truths = truths));
    element.replaceChildren(
      this.#heading,
      h("div.scene", h("div.side", this.#answer.element, this.#beside), hasMap && this.#map.element),
      h("div.columns.restoration", this.#isolation.element, this.#reports.element),
      h("div.columns", this.#finding.element, this.#notes.element),
      this.#traces.element,
      this.#evidence,
    );
    on("change", signal, () => this.#show());
  }

  async take(event) {
    this.#event = event;
    emit("change");
    await Promise.all([this.#isolation.take(event), this.#takeTraces(event)]);
    emit("change");
  }

  async #takeTraces(event) {
    if (this.#hasWindow && this.#tracesState === event.state) return;
    const traces = await get(path`events/${event.id}/traces`).catch((error) => {
      if (error.status !== 404) throw error;
    });
    [this.#tracesState, this.#hasWindow] = [event.state, Boolean(traces)];
    this.#traces.show(traces);
    emit("change");
  }

  #show() {
    const [event, map] = [this.#event, this.#map];
    const { feeder } = map;
    const { finding } = event.review;
    const truth = this.#truths.find((each) => each.event_id === event.id);
    const isGeographic = feeder?.network.coordinates === "geographic";
    map.setEvent(event);
    map.setSwitches(event.network_state?.switches);
    map.setPins(
      "pmus",
      (feeder?.network.pmus ?? []).map((pmu) => ({ kind: "pmu", label: stationName(pmu), bus: pmu.bus })),
    );
    map.setPins("truth", finding ? [{ kind: "truth", label: "Found", location: finding.location }] : truthPins(truth));
    map.setPins("advice", this.#isolation.pins);
    this.#reports.show(event, feeder);
    this.#answer.show(event, feeder);
    this.#finding.show(event, feeder);
    this.#notes.show(event);
    fill(
      this.#heading,
      h("p.quiet", `Event ${event.id}`),
      downloads(event, { hasWindow: this.#hasWindow, isGeographic }),
    );
    fill(this.#beside, h("div", truth && truthCard(truth, event)), patrolList(event, map, MAX_SPANS));
    fill(this.#evidence, methods(event, map), detectors(event), particulars(event));
  }
}
