// The feeder map: the canvas, its pins and its controls.

import { button, fill, h, onResize, remPx } from "../dom.js";
import { along, busName, deviceName, length, shortName } from "../format.js";
import { store } from "../store.js";
import { Camera } from "./camera.js";
import { finder } from "./finder.js";
import { listenForGestures, ZOOM_STEP } from "./gestures.js";
import { Painter } from "./painter.js";
import { Pins } from "./pins.js";
import { drawTiles } from "./tiles.js";

const USUAL_REM_PX = 14;
const MARGIN_PX = 62;
const REACH_PX = 18;
// A close view still shows this many usual lines, to find one's way by.
const CLOSE_VIEW_SPANS = 3;
const KEY = [
  ["fault", "Fault"],
  ["patrol", "To patrol"],
  ["source", "Substation"],
  ["pmu", "PMU"],
  ["generator", "Generator"],
  ["recloser", "Recloser or breaker"],
  ["fuse", "Fuse"],
  ["closed", "Switch"],
  ["open", "Open"],
];

export class FeederMap {
  feeder = null;
  #camera = new Camera();
  #pins = new Pins();
  #canvas = h("canvas", {
    tabindex: 0,
    role: "application",
    "aria-label": "Feeder map. Arrow keys pan, plus and minus zoom, 0 shows all, F shows the fault.",
  });
  #painter = new Painter(this.#canvas, this.#camera);
  #card = h("div.map-card", { hidden: true });
  #credit = h("li.credit");
  #faultButton = button("Fault", () => this.showFault(), { title: "Zoom to the fault (F)", disabled: true });
  #framing = () => this.showAll(); // applied again on a resize, until the operator moves the map
  #event = null;
  #switches = new Map();
  #layers = null;
  #picked = null;
  #hovered = null;
  #unit = 1;
  #isDrawPending = false;
  #offer;
  #awaitsFault;

  /** `offer({line, fraction})` gives what else to show about a picked point, such as a form. */
  constructor(signal, { offer = () => null, wheelNeedsFocus = false, opensOnFault = false } = {}) {
    this.#offer = offer;
    this.#awaitsFault = opensOnFault;
    this.element = h(
      "section.map",
      { "aria-label": "Map", onkeydown: ({ key }) => key === "Escape" && this.pick(null) },
      this.#canvas,
      this.#pins.element,
      finder(
        signal,
        (text, limit) => this.feeder?.search(text, limit) ?? [],
        (match) => this.#goTo(match),
      ),
      this.#card,
      h(
        "div.map-buttons",
        button("+", () => this.zoom(ZOOM_STEP), { "aria-label": "Zoom in" }),
        button("−", () => this.zoom(1 / ZOOM_STEP), { "aria-label": "Zoom out" }),
        button("All", () => this.showAll(), { title: "Show the whole feeder (0)" }),
        this.#faultButton,
      ),
      h(
        "ul.map-key",
        { "aria-label": "Key" },
        KEY.map(([kind, label]) => h(`li.${kind}`, h("i"), label)),
        this.#credit,
      ),
    );
    listenForGestures(this.#canvas, this, { wheelNeedsFocus });
    onResize(this.element, signal, () => this.#resize());
    addEventListener("themechange", () => this.#resize(), { signal });
  }

  setFeeder(feeder) {
    if (feeder === this.feeder) return;
    this.feeder = feeder;
    fill(this.#credit, this.#tileUrl() && store.session.tile_credit);
    this.#layers = feeder.layers(this.#switches);
    this.#event &&= { ...this.#event }; // so that the next `setEvent` places it afresh
    const point = feeder.buses.get(feeder.network.sources[0].bus);
    this.#pins.set("source", [{ kind: "source", label: "Substation", point }]);
    this.#resize();
  }

  /** `switches` maps names to true where closed, and overrides the model. */
  setSwitches(switches) {
    const reported = new Map(Object.entries(switches ?? {}).map(([name, closed]) => [name.toLowerCase(), closed]));
    if (String([...reported]) === String([...this.#switches])) return;
    this.#switches = reported;
    this.#layers = this.feeder?.layers(reported);
    this.#redraw();
  }

  /** Marks an event's point and shades its search spans; null clears them. */
  setEvent(event) {
    if (!this.feeder || event === this.#event) return;
    const isNew = event?.location && (event.id !== this.#event?.id || !this.#event.location);
    this.#event = event;
    const point = this.#pointOf(event?.location);
    const level = event?.review.acknowledged ? "acknowledged" : "new";
    this.#pins.set(
      "fault",
      point ? [{ kind: "fault", label: `Line ${shortName(event.location.element)}`, point, level }] : [],
    );
    const device = this.feeder.device(event?.outcome?.device ?? "") ?? this.feeder.upstreamDevice(event?.location);
    this.#pins.set("device", device ? [{ kind: "device", label: deviceName(device.name), point: device.point }] : []);
    this.#faultButton.disabled = !point;
    if (point && this.#awaitsFault) this.showFault();
    else if (point && isNew && !this.#camera.shows(this.#camera.toScreen(point), MARGIN_PX / 2)) this.showAll();
    this.#awaitsFault &&= !point;
    this.#redraw();
  }

  /** Each pin has a `kind` and a `label`, and stands at a `bus`, a `device` or a `location` on a line. */
  setPins(group, pins) {
    const placed = pins.map((pin) => ({
      ...pin,
      point:
        this.feeder?.buses.get(pin.bus) ??
        (pin.device ? this.feeder?.device(pin.device)?.point : this.#pointOf(pin.location)),
    }));
    if (this.#pins.set(group, placed)) this.#redraw();
  }

  showAll() {
    this.#frame(() => this.feeder.buses.values(), 1);
  }

  showFault() {
    const point = this.#pointOf(this.#event?.location);
    if (point) this.#frame(() => [point, ...this.#spans().flatMap(({ from, to }) => [from, to])], CLOSE_VIEW_SPANS);
  }

  /** Zooms to a line and picks the point at `fraction` of it. */
  showLine(element, fraction) {
    const line = this.feeder?.branch(element);
    if (!line) return;
    this.#frame(() => [line.from, line.to], CLOSE_VIEW_SPANS);
    this.pick({ line, fraction });
  }

  pan(dxPx, dyPx) {
    this.#framing = null;
    this.#camera.pan(dxPx, dyPx);
    this.#redraw();
  }

  zoom(factor, about) {
    this.#framing = null;
    this.#camera.zoom(factor, about);
    this.#redraw();
  }

  tap(screenPoint) {
    this.pick(this.#nearest(screenPoint));
  }

  hover(screenPoint) {
    const line = (screenPoint && this.#nearest(screenPoint)?.line) ?? null;
    if (line === this.#hovered) return;
    this.#hovered = line;
    this.#canvas.classList.toggle("over-line", Boolean(line));
    this.#redraw();
  }

  /** Shows the card of a point on a line, {line, fraction}; null closes it. */
  pick(picked) {
    this.#picked = picked;
    if (this.#card.contains(document.activeElement)) this.#canvas.focus({ preventScroll: true });
    this.#card.hidden = !picked;
    this.#card.replaceChildren();
    this.#pins.set(
      "picked",
      picked ? [{ kind: "picked", point: this.feeder.pointOn(picked.line.element, picked.fraction) }] : [],
    );
    if (picked) {
      fill(
        this.#card,
        lineFacts(picked, () => this.pick(null)),
        this.#offer(picked),
      );
      const { x } = this.#camera.toScreen(this.feeder.pointOn(picked.line.element, picked.fraction));
      this.#card.classList.toggle("right", x < this.#camera.width / 2);
    }
    this.#redraw();
  }

  #tileUrl() {
    return this.feeder.network.coordinates === "geographic" && store.session.tile_url;
  }

  #goTo({ bus, line, label, fraction = 0.5 }) {
    if (line) return this.showLine(line.element, fraction);
    this.pick(null);
    this.#pins.set("picked", [{ kind: "picked", label, point: bus }]);
    this.#frame(() => [bus], CLOSE_VIEW_SPANS);
  }

  #pointOf(location) {
    return location ? this.feeder?.pointOn(location.element, location.fraction) : undefined;
  }

  #nearest(screenPoint) {
    return this.feeder?.nearest(this.#camera.toFeeder(screenPoint), (REACH_PX * this.#unit) / this.#camera.scale);
  }

  #spans() {
    return (this.#event?.search ?? [])
      .map(({ element, from_fraction, to_fraction, probability }) => ({
        from: this.feeder.pointOn(element, from_fraction),
        to: this.feeder.pointOn(element, to_fraction),
        probability,
      }))
      .filter((span) => span.from);
  }

  #frame(points, leastSpans) {
    this.#framing = () => this.#camera.frame(points(), MARGIN_PX * this.#unit, leastSpans * this.feeder.usualSpan);
    if (this.feeder) this.#framing();
    this.#redraw();
  }

  #resize() {
    const camera = this.#camera;
    [camera.width, camera.height] = [this.element.clientWidth, this.element.clientHeight];
    if (!this.feeder || !camera.width) return;
    this.#unit = remPx() / USUAL_REM_PX;
    const whole = Object.assign(new Camera(), camera);
    whole.frame(this.feeder.buses.values(), 0, this.feeder.usualSpan);
    [camera.minScale, camera.maxScale] = [whole.scale / 3, (camera.width * 8) / this.feeder.usualSpan];
    this.#framing?.();
    this.#painter.prepare(this.#unit);
    this.#draw();
  }

  #redraw() {
    if (this.#isDrawPending) return;
    this.#isDrawPending = true;
    requestAnimationFrame(() => {
      this.#isDrawPending = false;
      this.#draw();
    });
  }

  #draw() {
    if (!this.#painter.colours) return;
    const highlighted = [this.#picked?.line, this.#hovered].filter(Boolean);
    const scene = { feeder: this.feeder, layers: this.#layers, spans: this.#spans(), highlighted };
    this.#painter.clear();
    if (this.#tileUrl())
      drawTiles(this.#painter.context, this.#camera, this.feeder, this.#tileUrl(), () => this.#redraw());
    const taken = this.#painter.paint(scene);
    this.#pins.place(this.#camera, taken);
    // The answer counts its distance from an end of the faulted line, so both ends need their names.
    const faulted = this.#event?.location && this.feeder.branch(this.#event.location.element);
    this.#painter.name(this.feeder, faulted ? [faulted.from, faulted.to] : [], taken);
  }
}

function lineFacts({ line, fraction }, close) {
  const distance_m = line.length_m == null ? null : fraction * line.length_m;
  const size = line.length_m ? `, ${length(line.length_m)}` : "";
  return [
    h(
      "header",
      h("h2", `Line ${shortName(line.element)}`),
      button("×", close, { class: "plain", "aria-label": "Close" }),
    ),
    h(
      "p.quiet",
      `Bus ${busName(line.from_bus)} to ${busName(line.to_bus)}${size}, phase${line.phases.length > 1 ? "s" : ""} ${line.phases}`,
    ),
    h("p", `This point: ${along({ ...line, distance_m, fraction })}`),
  ];
}
