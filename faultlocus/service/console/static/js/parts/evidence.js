// Behind an answer: the record's particulars, the detectors, every method's own answer, and the downloads.

import { address, path } from "../api.js";
import { badge, button, card, facts, h, table } from "../dom.js";
import { figure, place, UNKNOWN } from "../format.js";
import { links } from "../routes.js";

export function particulars(event) {
  const isReclose = event.incident && event.incident !== event.id && !event.outcome;
  const shot = (id, index) =>
    h(id === event.id ? "span" : "a", { href: id !== event.id && links.event(id) }, `No. ${index + 1}`);
  return card(
    "Record",
    facts([
      ["Inception, UTC", event.time.slice(0, 23).replace("T", " ")],
      ["Duration", event.duration_ms == null ? "End not seen" : figure(event.duration_ms, 0, "ms")],
      ["Fault resistance", event.resistance_ohm == null ? null : figure(event.resistance_ohm, 1, "Ω")],
      ["Arc voltage", event.arc_voltage_v == null ? null : figure(event.arc_voltage_v, 0, "V")],
      ["Infeed lost", event.outcome?.lost_kw == null ? null : figure(event.outcome.lost_kw, 0, "kW")],
      ["Cause", event.cause],
      ["Decision rule", event.rule],
      ["Evolved", event.stages.length ? event.stages.map((stage) => stage.fault_type ?? "?").join(" → ") : null],
      ["Reclose on to", isReclose ? h("a", { href: links.event(event.incident) }, "an earlier fault") : null],
      ["Shots", event.outcome?.shots.length > 1 ? h("span.crew", event.outcome.shots.map(shot)) : null],
      ["State", event.state],
      ["Model", event.model],
    ]),
  );
}

export function detectors(event) {
  const rows = event.explanation.detectors.map(({ name, watches, fired }) =>
    h(
      "tr",
      h("th", name, h("small.quiet", watches)),
      h("td", fired ? h("strong", "Picked up") : h("span.quiet", "Quiet")),
    ),
  );
  return card("Detectors", rows.length ? table(["Detector", "Result"], rows) : h("p.quiet", "None is recorded."));
}

export function methods(event, map) {
  const others = event.methods.filter((answer) => answer.method !== event.method);
  const used = event.method && event.location ? [{ method: event.method, location: event.location, isUsed: true }] : [];
  if (!used.length && !others.length) return card("Methods", h("p.quiet", "No method has an answer for this event."));
  const row = ({ method, location, reason, agrees, isUsed }) => {
    const show = () => {
      map.showLine(location.element, location.fraction);
      map.element.scrollIntoView({ block: "nearest" });
    };
    return h(
      "tr",
      h("th", method),
      location
        ? h("td", button(place(location), show, { class: "link", title: "Show on the map" }))
        : h("td.quiet", reason),
      h(
        "td",
        isUsed ? h("strong", "Used") : agrees == null ? UNKNOWN : agrees ? "Agrees" : badge("warning", "Differs"),
      ),
    );
  };
  return card(
    "Methods",
    table(["Method", "Answer, or why none", "Agreement"], [...used, ...others].map(row)),
    !others.length && h("p.quiet", "The other methods have not answered."),
  );
}

export function downloads(event, { hasWindow, isGeographic }) {
  const href = (name) => address(path`events/${event.id}/${name}`);
  const file = (label, name) => h("a.button", { href: href(name), download: true }, label);
  return h(
    "div.actions",
    h("a.button", { href: href("report"), target: "_blank" }, "Printable report"),
    hasWindow && [file("COMTRADE", "comtrade"), file("CSV", "csv")],
    isGeographic && file("GeoJSON", "geojson"),
    h("a.button", { href: address(path`events/${event.id}`), download: `${event.id}.json` }, "JSON"),
  );
}
