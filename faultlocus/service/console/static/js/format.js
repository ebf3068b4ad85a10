// Numbers, names and times as people read them. An event's own sentence comes from the service.

export const UNKNOWN = "–";
export const KINDS = { fault: "Fault", external: "External", switching: "Switching", data: "Data" };

/** `Line.l55` as on a drawing: L55. */
export const shortName = (name) => name.slice(name.indexOf(".") + 1).toUpperCase();

const DEVICE_KINDS = { recloser: "Recloser", fuse: "Fuse", relay: "Breaker" };

/** `Recloser.m8` as on a drawing: Recloser M8. A plain switch has its line's name. */
export const deviceName = (name) => `${DEVICE_KINDS[name.split(".")[0].toLowerCase()] ?? "Switch"} ${shortName(name)}`;

export const busName = (bus) => bus.toUpperCase();

export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

export const figure = (value, decimals, unit) => (value == null ? UNKNOWN : `${value.toFixed(decimals)} ${unit}`);

export const degrees = (angle) => (angle == null ? UNKNOWN : `${angle.toFixed(1).replace(/^-0\.0$/, "0.0")}°`);

export function length(metres) {
  if (metres == null) return UNKNOWN;
  return Math.round(metres) < 1000 ? figure(metres, 0, "m") : `${Number((metres / 1000).toFixed(2))} km`;
}

/** Volts or amperes. */
export function magnitude(value, unit) {
  return value >= 1000 ? figure(value / 1000, value >= 100_000 ? 1 : 3, `k${unit}`) : figure(value, 1, unit);
}

/** Never 0 or 100 %: no answer is certain. */
export function probability(share) {
  if (share > 0.99) return "over 99 %";
  return share < 0.01 ? "under 1 %" : figure(share * 100, 0, "%");
}

/** A point on a line, without the line's name. */
export function along({ from_bus, to_bus, distance_m, fraction, bus }) {
  if (bus) return `at bus ${busName(bus)}`;
  // A method that names only the line gives its exact middle and no distance.
  if (distance_m == null && fraction === 0.5) return `between buses ${busName(from_bus)} and ${busName(to_bus)}`;
  return `${distance_m == null ? figure(fraction * 100, 0, "%") : length(distance_m)} from bus ${busName(from_bus)}`;
}

export const place = (location) => `${shortName(location.element)}, ${along(location)}`;

const two = (number) => String(number).padStart(2, "0");

export function clock(time) {
  const local = new Date(time);
  return [local.getHours(), local.getMinutes(), local.getSeconds()].map(two).join(":");
}

export function day(time) {
  const local = new Date(time);
  return [local.getFullYear(), local.getMonth() + 1, local.getDate()].map(two).join("-");
}

export const dayAndClock = (time) => `${day(time)} ${clock(time)}`;

/** The time alone if it is today. */
export const moment = (time) => (day(time) === day(Date.now()) ? clock(time) : dayAndClock(time));

/** "by Ana at 03:12:44" */
export const signature = ({ by, time }) => `${by === "anonymous" ? "" : `by ${by} `}at ${moment(time)}`;

export const timeZone = () =>
  new Intl.DateTimeFormat(undefined, { timeZoneName: "short" })
    .formatToParts()
    .find((part) => part.type === "timeZoneName").value;

export function age(time) {
  const seconds = Math.max(0, Math.floor((Date.now() - new Date(time)) / 1000));
  if (seconds < 60) return `${seconds} s ago`;
  if (seconds < 3600) return `${Math.floor(seconds / 60)} min ago`;
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)} h ago` : `${Math.floor(seconds / 86_400)} days ago`;
}
