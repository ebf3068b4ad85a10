// A site's network, ready to draw: x grows to the right and y downwards, in equal units.
// A point's `leaving` are the directions in which lines leave it, for labels to avoid.

import { get, path } from "../api.js";
import { busName, deviceName, shortName } from "../format.js";
import { emit, follow, on, summaryOf } from "../store.js";
import { clearest, SIDES } from "./labels.js";

const STATE_EVERY_MS = 5000;
// A device stands this share of its line from its bus.
const DEVICE_FRACTION = 0.15;
const loaded = new Map();
// A restarted service may have another model.
on("connected", undefined, ({ wasLost }) => wasLost && loaded.clear());

/** Gives `map` the site's feeder, and again after a change of its state or model. Returns what asks for a reload. */
export function followFeeder(site, map, signal) {
  const load = async () => {
    const state = JSON.stringify([await get(path`sites/${site}/state`), summaryOf(site).loaded]);
    let entry = loaded.get(site);
    if (entry?.state !== state) entry = { state, feeder: new Feeder(await get(path`sites/${site}/network`)) };
    loaded.set(site, entry);
    map.setFeeder(entry.feeder);
    emit("change");
  };
  return follow(signal, load, { everyMs: STATE_EVERY_MS });
}

function heading(from, to) {
  const span = Math.hypot(to.x - from.x, to.y - from.y) || 1;
  return { x: (to.x - from.x) / span, y: (to.y - from.y) / span };
}

class Feeder {
  constructor(network) {
    this.network = network;
    this.eastScale = network.coordinates === "geographic" ? Math.cos((network.buses[0].y * Math.PI) / 180) : 1;
    this.buses = new Map(
      network.buses.map(({ name, x, y }) => [name, { name, x: x * this.eastScale, y: -y, leaving: [] }]),
    );
    this.branches = network.branches.map((branch) => ({
      ...branch,
      from: this.buses.get(branch.from_bus),
      to: this.buses.get(branch.to_bus),
      devices: [],
    }));
    this.byName = new Map(this.branches.map((branch) => [branch.element.toLowerCase(), branch]));
    this.lines = this.branches.filter((branch) => branch.kind === "line");
    this.watchedLines = this.lines.filter((line) => line.watched);
    this.devices = network.switching_devices.flatMap((device) => this.#placed(device));
    this.pickable = this.branches.filter((branch) => branch.watched || branch.devices.length);
    this.watchedBuses = [...new Set(this.watchedLines.flatMap((line) => [line.from, line.to]))];
    const spans = this.watchedLines.map(({ from, to }) => Math.hypot(to.x - from.x, to.y - from.y)).filter(Boolean);
    this.usualSpan = spans.sort((one, other) => one - other)[spans.length >> 1] ?? 1;
    for (const { from, to } of this.branches) {
      from.leaving.push(heading(from, to));
      to.leaving.push(heading(to, from));
    }
    // A generator stands a little off its bus, where a PMU may be too.
    const generating = new Set(
      [...network.generators, ...network.sources.slice(1)].map(({ bus }) => this.buses.get(bus)),
    );
    this.generators = [...generating].map((bus) => ({ bus, direction: clearest(SIDES, bus)[0] }));
    for (const { bus, direction } of this.generators) bus.leaving.push(direction);
  }

  /** A device at its own end of its branch. A line that is nothing but a switch has it in the middle. */
  #placed(device) {
    const line = this.branch(device.element);
    if (!line) return [];
    const inset =
      line.length_m === 0 ? 0.5 : DEVICE_FRACTION * (1 + line.devices.filter(({ bus }) => bus === device.bus).length);
    const fraction = device.bus === line.from_bus ? inset : 1 - inset;
    line.devices.push({ ...device, line, fraction, point: this.pointOn(line.element, fraction) });
    return line.devices.at(-1);
  }

  /** By its name in the model, or as the console writes it, with or without its kind. */
  device(text) {
    const wanted = text.trim().toUpperCase();
    const spellings = [(name) => name.toUpperCase(), (name) => deviceName(name).toUpperCase(), shortName];
    return spellings.map((spell) => this.devices.find(({ name }) => spell(name) === wanted)).find(Boolean);
  }

  /** An event's location names only the line that carries it. */
  upstreamDevice(location) {
    const devices = this.branch(location?.upstream_device ?? "")?.devices ?? [];
    return devices.find(({ kind }) => kind !== "switch") ?? devices[0];
  }

  /** The branches by the way that they are drawn. `switches` maps lower-case names to true where closed. */
  layers(switches) {
    const layers = { open: [], services: [], laterals: [], threePhase: [], devices: [] };
    for (const branch of this.branches) {
      const reported = switches.get(branch.element.toLowerCase());
      const devices = branch.devices.map((device) => ({
        ...device,
        closed: switches.get(device.name.toLowerCase()) ?? reported ?? device.closed,
      }));
      const isClosed = devices.length ? devices.every(({ closed }) => closed) : (reported ?? branch.closed);
      if (!isClosed) layers.open.push(branch);
      else if (branch.kind === "line" && !branch.watched && !branch.is_switch) layers.services.push(branch);
      else (branch.phases.length < 3 ? layers.laterals : layers.threePhase).push(branch);
      layers.devices.push(...devices);
      if (!isClosed && !devices.length)
        layers.devices.push({ kind: "switch", point: this.pointOn(branch.element, 0.5) });
    }
    return layers;
  }

  branch(element) {
    return this.byName.get(element.toLowerCase());
  }

  /** Undefined if the model no longer has the line. */
  pointOn(element, fraction) {
    const { from, to } = this.branch(element) ?? {};
    if (!from) return undefined;
    const leaving = [heading(from, to), heading(to, from)];
    return { x: from.x + (to.x - from.x) * fraction, y: from.y + (to.y - from.y) * fraction, leaving };
  }

  /** Latitude and longitude as text for a satnav, if the model has them. */
  positionOf({ element, fraction }) {
    const point = this.network.coordinates === "geographic" && this.pointOn(element, fraction);
    if (!point) return null;
    return { latitude: (-point.y).toFixed(5), longitude: (point.x / this.eastScale).toFixed(5) };
  }

  /** The nearest point of a line that is watched or has a switch, within `reach`, as {line, fraction}. */
  nearest({ x, y }, reach) {
    let best = null;
    for (const line of this.pickable) {
      const [dx, dy] = [line.to.x - line.from.x, line.to.y - line.from.y];
      const projected = ((x - line.from.x) * dx + (y - line.from.y) * dy) / (dx * dx + dy * dy || 1);
      const fraction = Math.min(Math.max(projected, 0), 1);
      const distance = Math.hypot(line.from.x + dx * fraction - x, line.from.y + dy * fraction - y);
      if (distance < reach) [best, reach] = [{ line, fraction }, distance];
    }
    return best;
  }

  /** Buses, lines and devices whose names hold `text`: whole matches first, then those that begin with it. */
  search(text, limit) {
    this.names ??= [
      ...[...this.buses.values()].map((bus) => ({ label: `Bus ${busName(bus.name)}`, name: busName(bus.name), bus })),
      ...this.lines.map((line) => ({ label: `Line ${shortName(line.element)}`, name: shortName(line.element), line })),
      ...this.devices.map(({ name, line, fraction }) => ({
        label: deviceName(name),
        name: shortName(name),
        line,
        fraction,
      })),
    ];
    const wanted = text.trim().toUpperCase();
    if (!wanted) return [];
    const tests = [
      ({ name, label }) => name === wanted || label.toUpperCase() === wanted.replace(".", " "),
      ({ name, label }) => name.startsWith(wanted) || label.toUpperCase().startsWith(wanted),
      ({ name }) => name.includes(wanted),
    ];
    return [...new Set(tests.flatMap((test) => this.names.filter(test).slice(0, limit)))].slice(0, limit);
  }
}
