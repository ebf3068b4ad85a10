// Every PMU's latest phasors.

import { get, path } from "../api.js";
import { pmuCondition } from "../condition.js";
import { badge, fill, h } from "../dom.js";
import { degrees, figure, magnitude, moment } from "../format.js";
import { groupBy, phaseKey, phasorDiagram, quantityName, stationName, wrapped } from "../parts/phasors.js";
import { follow, on } from "../store.js";

const EVERY_MS = 1000;

export function measurementsView({ site }, signal) {
  const [heading, stations] = [h("header", h("h1", "Measurements")), h("div.stations")];
  let latest = null;
  const show = () => {
    if (!latest) return;
    // Angles turn whenever the frequency is off nominal: only their differences stand still.
    const reference = latest.channels.find((channel) => channel.unit === "V" && channel.quality === "good");
    const stamp = latest.time ? `Report of ${moment(latest.time)}` : "No report has arrived";
    fill(heading, h("h1", "Measurements"), h("p.quiet", stamp, reference && ` · angles from ${reference.label}`));
    const turned = latest.channels.map((channel) => ({
      ...channel,
      angle_deg: channel.angle_deg == null ? null : wrapped(channel.angle_deg - (reference?.angle_deg ?? 0)),
    }));
    fill(
      stations,
      [...groupBy(turned, stationName)].map(([name, channels]) => station(site, name, channels)),
    );
  };
  const load = async () => {
    latest = await get(path`sites/${site}/phasors`);
    show();
  };
  follow(signal, load, { everyMs: EVERY_MS });
  on("change", signal, show);
  return h("div.page.goes-stale", heading, stations);
}

function station(site, name, channels) {
  return h(
    "section.card",
    h("header", h("h2", name), badge(...pmuCondition(site, channels))),
    [...groupBy(channels, quantityName)].map(([title, phases]) =>
      h("div.quantity", h("div", h("h3", title), h("table", phases.map(row))), phasorDiagram(title, phases)),
    ),
  );
}

function row({ phase, unit, base_v, quality, magnitude: size, angle_deg }) {
  const perUnit = unit === "V" && base_v && size != null ? figure(size / base_v, 3, "pu") : "";
  return h(
    "tr",
    h("th", phaseKey(phase)),
    h("td.number", magnitude(size, unit)),
    h("td.number", degrees(angle_deg)),
    h("td.number.quiet", quality === "good" ? perUnit : badge("warning", quality)),
  );
}
