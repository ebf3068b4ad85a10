// The engineer's view of one PMU around an event: traces, phasor diagrams, and the phasors that were used.

import { field, fill, h, select, table } from "../dom.js";
import { degrees, magnitude } from "../format.js";
import { chart } from "./chart.js";
import { groupBy, phaseKey, phaseName, phasorDiagram, quantityName, stationName, wrapped } from "./phasors.js";

export class Traces {
  #controls = h("div.controls");
  #body = h("div", h("p.quiet", "Loading…"));
  element = h("section.card.traces", h("header", h("h2", "Traces and phasors"), this.#controls), this.#body);
  #charts = new AbortController();
  #traces = null;
  #station = null;
  #showsAngles = false;

  constructor(signal) {
    signal.addEventListener("abort", () => this.#charts.abort());
  }

  /** `traces` is null where the service has kept no window. */
  show(traces) {
    this.#traces = traces;
    if (!traces) return fill(this.#body, h("p.quiet", "No measurements are kept for this event."));
    const stations = [...new Set(traces.channels.map(stationName))];
    this.#station ??= stationName(mostChanged(traces.channels));
    const onchange = ({ target: { name, value } }) => {
      if (name === "station") this.#station = value;
      else this.#showsAngles = value === "angles";
      this.#draw();
    };
    const quantities = [
      ["magnitudes", "Magnitude"],
      ["angles", "Angle change"],
    ];
    fill(
      this.#controls,
      field(
        "PMU",
        select(
          { name: "station", onchange },
          stations.map((name) => [name, name]),
          this.#station,
        ),
      ),
      field("Show", select({ name: "quantity", onchange }, quantities, this.#showsAngles ? "angles" : "magnitudes")),
    );
    this.#draw();
  }

  #draw() {
    this.#charts.abort();
    this.#charts = new AbortController();
    const { channels } = this.#traces;
    const referenceDeg = channels.find((channel) => !channel.element && channel.before)?.before.angle_deg ?? 0;
    const quantities = groupBy(
      channels.filter((channel) => stationName(channel) === this.#station),
      quantityName,
    );
    this.#body.replaceChildren(
      ...[...quantities].map(([title, phases]) =>
        h("div.trace", h("h3", title), this.#chart(phases), usedPhasors(title, phases, referenceDeg)),
      ),
      h(
        "p.quiet",
        "RMS against time from inception. The shaded reports were used. Drag to zoom; double-click for the whole window. In the diagrams, thin is before and thick is during.",
      ),
    );
  }

  #chart(phases) {
    const { unit } = phases[0];
    const lines = phases.map((channel) => ({
      phase: channel.phase,
      label: phaseName(channel.phase),
      values: this.#showsAngles ? angleChanges(channel, this.#traces.before) : channel.magnitudes,
      format: this.#showsAngles ? degrees : (value) => magnitude(value, unit),
    }));
    return chart(
      this.#traces,
      lines,
      this.#showsAngles ? { unit: "°" } : { unit, fromZero: true },
      this.#charts.signal,
    );
  }
}

/** The current that rose or fell most: its PMU is the one that fed the fault. */
function mostChanged(channels) {
  const change = ({ element, before, during }) =>
    element && before && during ? Math.abs(during.magnitude - before.magnitude) : 0;
  return channels.reduce((most, channel) => (change(channel) > change(most) ? channel : most));
}

function angleChanges({ angles_deg }, before) {
  const start = angles_deg.slice(0, before.stop).findLast((angle) => angle != null) ?? 0;
  return angles_deg.map((angle) => (angle == null ? null : wrapped(angle - start)));
}

function usedPhasors(title, phases, referenceDeg) {
  const turned = (polar) =>
    polar?.angle_deg == null ? polar : { ...polar, angle_deg: wrapped(polar.angle_deg - referenceDeg) };
  const cell = (polar, unit) =>
    h(
      "td.number",
      polar?.magnitude == null ? "left out" : [magnitude(polar.magnitude, unit), h("small", degrees(polar.angle_deg))],
    );
  return [
    phasorDiagram(title, [
      ...phases.map(({ phase, before }) => ({ phase, ...turned(before), faint: true })),
      ...phases.map(({ phase, during }) => ({ phase, ...turned(during) })),
    ]),
    table(
      ["Phase", h("th.number", "Before"), h("th.number", "During")],
      phases.map(({ phase, unit, before, during }) =>
        h("tr", h("th", phaseKey(phase)), cell(turned(before), unit), cell(turned(during), unit)),
      ),
    ),
  ];
}
