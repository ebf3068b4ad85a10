// Draws the feeder on a canvas. Each kind of line is one stroke, which keeps thousands of them fluid.

import { colour } from "../dom.js";
import { busName } from "../format.js";

const COLOURS = ["map", "wire", "faint-wire", "ink", "quiet", "alarm", "chosen"];
// Names and minor symbols appear once the usual line is this many pixels long.
const DETAIL_SPAN_PX = 16;
const MOST_LABELS = 400;
// Beyond this many, generators are rooftop panels: they would bury the feeder unless it is seen from close by.
const MANY_GENERATORS = 40;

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

  /** `taken` are boxes of the screen, [left, top, width, height], that names must keep out of. */
  paint({ feeder, spans, switches, highlighted }, taken) {
    const { context, camera, colours } = this;
    context.fillStyle = colours.map;
    context.fillRect(0, 0, camera.width, camera.height);
    const isClose = feeder.usualSpan * camera.scale > DETAIL_SPAN_PX * this.unit;
    const isClosed = (branch) => switches.get(branch.element.toLowerCase()) ?? branch.closed;
    const closed = feeder.branches.filter(isClosed);
    const open = feeder.branches.filter((branch) => !isClosed(branch));
    const isService = (branch) => branch.kind === "line" && !branch.watched && !branch.is_switch;

    this.#shade(spans);
    this.#stroke(highlighted, colours.chosen, 7);
    if (isClose) this.#stroke(closed.filter(isService), colours["faint-wire"], 1);
    this.#stroke(closed.filter((each) => !isService(each) && each.phases.length < 3), colours.wire, 1);
    this.#stroke(closed.filter((each) => !isService(each) && each.phases.length >= 3), colours.wire, 2.2);
    this.#stroke(open, colours.wire, 1, [3, 3]);

    if (isClose) this.#buses(feeder.watchedBuses, taken);
    const middle = ({ from, to }) => ({ x: (from.x + to.x) / 2, y: (from.y + to.y) / 2 });
    if (isClose) this.#switches(closed.filter((branch) => branch.is_switch).map(middle), colours.wire, colours.wire, 3);
    this.#switches(open.map(middle), colours.map, colours.ink, 4);
    const { generators, sources } = feeder.network;
    const inView = this.#inView([...generators, ...sources.slice(1)].map(({ bus }) => feeder.buses.get(bus)));
    this.#generators(inView, inView.length > MANY_GENERATORS);
  }

  #inView(points) {
    return points.map((point) => this.camera.toScreen(point)).filter((point) => this.camera.shows(point, -20));
  }

  #stroke(segments, style, width, dash = []) {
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
    Object.assign(context, { strokeStyle: style, lineWidth: width * this.unit, lineCap: width > 3 ? "round" : "butt" });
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
      this.#stroke(spans.filter((span) => grade(span) === step), this.colours.alarm, 7 + 2 * step);
    }
    this.context.globalAlpha = 1;
  }

  #buses(buses, taken) {
    const { context, camera, unit } = this;
    const boxes = [...taken];
    const height = 12 * unit;
    const dots = new Path2D();
    context.fillStyle = this.colours.quiet;
    for (const bus of buses) {
      const { x, y } = camera.toScreen(bus);
      if (!camera.shows({ x, y })) continue;
      dots.moveTo(x, y);
      dots.arc(x, y, 2.2 * unit, 0, 2 * Math.PI);
      if (boxes.length > MOST_LABELS) continue;
      const [left, top, width] = [x + 4 * unit, y - height - 2 * unit, (bus.name.length * 7 + 3) * unit];
      if (boxes.some(([l, t, w, h]) => left < l + w && l < left + width && top < t + h && t < top + height)) continue;
      boxes.push([left, top, width, height]);
      context.fillText(busName(bus.name), left, y - 4.5 * unit);
    }
    context.fillStyle = this.colours.wire;
    context.fill(dots);
  }

  #switches(points, fillStyle, strokeStyle, halfSize) {
    const half = halfSize * this.unit;
    Object.assign(this.context, { fillStyle, strokeStyle, lineWidth: 1.4 * this.unit });
    this.context.beginPath();
    for (const { x, y } of this.#inView(points)) this.context.rect(x - half, y - half, 2 * half, 2 * half);
    this.context.fill();
    this.context.stroke();
  }

  #generators(points, isCrowded) {
    const { context, unit } = this;
    const radius = (isCrowded ? 2.5 : 8) * unit;
    context.save();
    Object.assign(context, { fillStyle: this.colours.map, strokeStyle: this.colours.ink, lineWidth: 1.2 * unit });
    context.beginPath();
    for (const { x, y } of points) {
      context.moveTo(x + radius, y);
      context.arc(x, y, radius, 0, 2 * Math.PI);
    }
    context.fill();
    context.stroke();
    Object.assign(context, { fillStyle: this.colours.ink, textAlign: "center" });
    if (!isCrowded) for (const { x, y } of points) context.fillText("G", x, y + 3.7 * unit);
    context.restore();
  }
}
