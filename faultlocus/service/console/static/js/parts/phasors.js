// Phasor diagrams, and the grouping of channels that they share with traces and tables.

import { h, svg } from "../dom.js";
import { busName, shortName } from "../format.js";

const RADIUS = 78;
const LABEL_RADIUS = 26;

export const phaseName = (phase) => (phase === "pos" ? "+" : phase);

export const stationName = ({ station }) => station ?? "PMU";

export const quantityName = ({ element, bus }) =>
  element ? `Current into ${shortName(element)} at bus ${busName(bus)}` : `Voltage at bus ${busName(bus)}`;

/** A Map from each key to its items, in their order. */
export function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) groups.set(keyOf(item), [...(groups.get(keyOf(item)) ?? []), item]);
  return groups;
}

/** An angle in degrees, brought into -180 to 180. */
export const wrapped = (angle) => angle - 360 * Math.round(angle / 360);

/** Each arrow is {phase, magnitude, angle_deg}, and `faint` for a comparison. The longest reaches the circle. */
export function phasorDiagram(title, arrows) {
  const known = arrows.filter((arrow) => arrow.magnitude != null && arrow.angle_deg != null);
  const longest = Math.max(...known.map((arrow) => arrow.magnitude)) || 1;
  const draw = ({ phase, magnitude, angle_deg, faint }) => {
    const reach = (RADIUS * magnitude) / longest;
    const [cos, sin] = [Math.cos((angle_deg * Math.PI) / 180), Math.sin((angle_deg * Math.PI) / 180)];
    const head = Math.min(7, reach / 2);
    const labelAt = Math.max(reach + 10, LABEL_RADIUS);
    return svg(
      `g.phase-${phase}.${faint ? "faint" : "bold"}`,
      svg("path", {
        d: `M0 0H${reach}m${-head} ${-head / 2}L${reach} 0l${-head} ${head / 2}`,
        transform: `rotate(${-angle_deg})`,
      }),
      !faint && svg("text", { x: labelAt * cos, y: -labelAt * sin }, phaseName(phase)),
    );
  };
  return svg(
    "svg.phasors",
    { viewBox: "-98 -98 196 196", role: "img", "aria-label": `Phasor diagram: ${title}` },
    svg("circle", { r: RADIUS }),
    svg("circle", { r: RADIUS / 2 }),
    svg("path.axes", { d: `M${-RADIUS} 0H${RADIUS}M0 ${-RADIUS}V${RADIUS}` }),
    known.map(draw),
  );
}

/** A phase's name with a sample of its line, which differs in dash as well as colour. */
export const phaseKey = (phase) =>
  h(
    "span.phase-key",
    svg(`svg.phase-${phase}`, { viewBox: "0 0 22 4", "aria-hidden": "true" }, svg("path", { d: "M0 2H22" })),
    phaseName(phase),
  );
