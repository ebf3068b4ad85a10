// Draws the feeder on a canvas. Each kind of line is one stroke, which keeps thousands of them fluid.

import { colour } from "../dom.js";
import { busName } from "../format.js";
import { boxAt, clearest, CORNERS, overlaps } from "./labels.js";

const COLOURS = ["map", "wire", "faint-wire", "ink", "quiet", "alarm", "chosen"];
// Names and minor symbols appear once the usual line is this many pixels long.
const DETAIL_SPAN_PX = 16;
const MAX_LABELS = 400;
// Beyond this many, generators are rooftop panels: they would bury the feeder unless it is seen from close by.
const MANY_GENERATORS = 40;
// In pixels, on a line that runs to the right.
const DISC = new Path2D("M-4.5 0a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0 -9 0");
const SYMBOLS = {
  switch: new Path2D("M-2.8 -2.8h5.6v5.6h-5.6z"),
  fuse: new Path2D("M-5 -1.7h10v3.4h-10z"),
  recloser: DISC,
  breaker: DISC,
};

export class Painter {
  constructor(canvas, camera) {
    this.context = canvas.getContext("2d", { alpha: false });
    this.camera = camera;
  }

  /** Call when the size or the theme changes. `unit` is 1 at the usual text size. */
  prepare(unit) {
    const { canvas } = this.context;
    [canvas.width, canvas.height] = [this.camera.width * devicePixelRatio, this.camera.height * devicePixelRatio];
    this.context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    this.context.font = `${10.5 * unit}px ${getComputedStyle(canvas).fontFamily}`;
    this.colours = Object.fromEntries(COLOURS.map((name) => [name, colour(name)]));
    this.unit = unit;
  }

  clear() {
    this.context.fillStyle = this.colours.map;
    this.context.fillRect(0, 0, this.camera.width, this.camera.height);
  }

  /** Draws all but the names, and returns the boxes that names must keep out of. */
  paint({ feeder, layers, spans, highlighted }) {
    const { camera, colours, unit } = this;
    const isClose = this.#isClose(feeder);
    // A line of exactly one pixel is drawn several times as fast as a slightly wider one.
    const thinPx = Math.round(unit);

    this.#shade(spans);
    this.#stroke(highlighted, colours.chosen, 7 * unit);
    if (isClose) this.#stroke(layers.services, colours["faint-wire"], thinPx);
    this.#stroke(layers.laterals, colours.wire, thinPx);
    this.#stroke(layers.threePhase, colours.wire, 2.2 * unit);
    this.#stroke(layers.open, colours.wire, thinPx, [3, 3]);

    if (isClose) this.#dots(this.#inView(feeder.watchedBuses), 2.2, colours.wire);
    const closed = layers.devices.filter(
      ({ closed, kind }) => closed && (isClose || SYMBOLS[kind] === SYMBOLS.recloser),
    );
    this.#devices(closed, colours.wire, colours.wire, 1);
    this.#devices(
      layers.devices.filter((device) => !device.closed),
      colours.map,
      colours.ink,
      1.35,
    );
    return this.#generators(feeder.generators.filter(({ bus }) => camera.shows(camera.toScreen(bus))));
  }

  /** Names the buses for which there is room. Those in `first` matter most, and are named even from afar. */
  name(feeder, first, taken) {
    const { context, camera, unit, colours } = this;
    Object.assign(context, { strokeStyle: colours.map, lineWidth: 3 * unit, lineJoin: "round" });
    for (const bus of new Set([...first, ...(this.#isClose(feeder) ? feeder.watchedBuses : [])])) {
      const at = camera.toScreen(bus);
      if (!camera.shows(at)) continue;
      if (taken.length > MAX_LABELS) break;
      const text = busName(bus.name);
      const size = [context.measureText(text).width + 4 * unit, 12 * unit];
      const corners = clearest(CORNERS, bus).slice(0, first.includes(bus) ? 4 : 2);
      const box = corners.map((corner) => boxAt(at, corner, 3 * unit, ...size)).find((each) => !overlaps(each, taken));
      if (!box) continue;
      taken.push(box);
      context.fillStyle = first.includes(bus) ? colours.ink : colours.quiet;
      context.strokeText(text, box[0] + 2 * unit, box[1] + 10 * unit);
      context.fillText(text, box[0] + 2 * unit, box[1] + 10 * unit);
    }
  }

  #isClose(feeder) {
    return feeder.usualSpan * this.camera.scale > DETAIL_SPAN_PX * this.unit;
  }

  #inView(points) {
    return points.map((point) => this.camera.toScreen(point)).filter((point) => this.camera.shows(point));
  }

  #stroke(segments, style, widthPx, dash = []) {
    const { context, camera } = this;
    context.beginPath();
    for (const { from, to } of segments) {
      const [start, end] = [camera.toScreen(from), camera.toScreen(to)];
      const isOutside =
        Math.max(start.x, end.x) < 0 ||
        Math.max(start.y, end.y) < 0 ||
        Math.min(start.x, end.x) > camera.width ||
        Math.min(start.y, end.y) > camera.height;
      if (isOutside) continue;
      context.moveTo(start.x, start.y);
      context.lineTo(end.x + 0.01, end.y);
    }
    // Round ends cost several times as much to draw, and only show on a wide stroke.
    Object.assign(context, {
      strokeStyle: style,
      lineWidth: widthPx,
      lineCap: widthPx > 3 * this.unit ? "round" : "butt",
    });
    context.setLineDash(dash);
    context.stroke();
    context.setLineDash([]);
  }

  /** Likelier spans are both darker and wider, so that colour alone does not carry it. */
  #shade(spans) {
    const likeliest = Math.max(...spans.map((span) => span.probability));
    const grade = (span) => Math.round(4 * Math.sqrt(span.probability / likeliest));
    for (let step = 0; step <= 4; step++) {
      this.context.globalAlpha = 0.28 + 0.11 * step;
      this.#stroke(
        spans.filter((span) => grade(span) === step),
        this.colours.alarm,
        (7 + 2 * step) * this.unit,
      );
    }
    this.context.globalAlpha = 1;
  }

  #dots(points, radius, fillStyle) {
    const { context } = this;
    context.beginPath();
    for (const { x, y } of points) {
      context.moveTo(x + radius * this.unit, y);
      context.arc(x, y, radius * this.unit, 0, 2 * Math.PI);
    }
    context.fillStyle = fillStyle;
    context.fill();
  }

  #devices(devices, fillStyle, strokeStyle, size) {
    const outlines = new Path2D();
    for (const { kind, point } of devices) {
      const at = this.camera.toScreen(point);
      if (!this.camera.shows(at)) continue;
      const [cos, sin] = [point.leaving[0].x, point.leaving[0].y].map((part) => part * size * this.unit);
      const turn = cos || sin ? { a: cos, b: sin, c: -sin, d: cos } : {};
      outlines.addPath(SYMBOLS[kind], { ...turn, e: at.x, f: at.y });
    }
    Object.assign(this.context, { fillStyle, strokeStyle, lineWidth: 1.4 * this.unit });
    this.context.fill(outlines);
    this.context.stroke(outlines);
  }

  #generators(generators) {
    const { context, camera, unit, colours } = this;
    Object.assign(context, { strokeStyle: colours.ink, lineWidth: 1.2 * unit });
    if (generators.length > MANY_GENERATORS) {
      this.#dots(
        generators.map(({ bus }) => camera.toScreen(bus)),
        2.5,
        colours.map,
      );
      context.stroke();
      return [];
    }
    return generators.map(({ bus, direction }) => {
      const at = camera.toScreen(bus);
      const [x, y] = [at.x + 21 * unit * direction.x, at.y + 21 * unit * direction.y];
      context.stroke(new Path2D(`M${at.x} ${at.y}L${x} ${y}`));
      this.#dots([{ x, y }], 8, colours.map);
      context.stroke();
      context.fillStyle = colours.ink;
      context.fillText("G", x - context.measureText("G").width / 2, y + 3.7 * unit);
      return [x - 8 * unit, y - 8 * unit, 16 * unit, 16 * unit];
    });
  }
}
