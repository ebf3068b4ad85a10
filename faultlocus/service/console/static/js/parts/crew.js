// Passing a location on to a crew.

import { address, path } from "../api.js";
import { button, h } from "../dom.js";
import { emit } from "../store.js";

const COPIED_FOR_MS = 2500;
let copied = { id: null, at: 0 };

const mapAddress = ({ latitude, longitude }) =>
  matchMedia("(pointer: coarse)").matches && /Android/.test(navigator.userAgent)
    ? `geo:${latitude},${longitude}?q=${latitude},${longitude}`
    : `https://www.openstreetmap.org/?mlat=${latitude}&mlon=${longitude}#map=17/${latitude}/${longitude}`;

/** `position` is {latitude, longitude} as text, or null where the model has none. */
export function crewActions(event, position) {
  if (!event.location) return null;
  const text = [event.site, event.explanation.sentence, position && `${position.latitude}, ${position.longitude}`];
  const copyLocation = async () => {
    if (await copy(text.filter(Boolean).join("\n"))) copied = { id: event.id, at: Date.now() };
    emit("change");
  };
  const isCopied = copied.id === event.id && Date.now() - copied.at < COPIED_FOR_MS;
  return h(
    "p.crew",
    button(isCopied ? "Copied" : "Copy location", copyLocation, { class: "link" }),
    position && [
      h("a", { href: mapAddress(position), target: "_blank", rel: "noreferrer" }, "Open in a map"),
      h("a", { href: address(path`events/${event.id}/gpx`), download: true }, "Patrol as GPX"),
    ],
  );
}

/** Browsers offer their clipboard only over HTTPS and on loopback. Elsewhere the operator copies from a prompt. */
async function copy(text) {
  try {
    await navigator.clipboard.writeText(text);
    return true;
  } catch {
    prompt("Copy the location:", text.replaceAll("\n", " · "));
    return false;
  }
}
