// The labelled marks on the map. They are elements, so that a screen reader finds them and they stay sharp.

import { h } from "../dom.js";
import { boxAt, clearest, CORNERS, overlaps } from "./labels.js";

// Labels find room in this order. Only those of the substation and healthy PMUs go unshown when there is none.
const KINDS = ["fault", "truth", "picked", "advice", "device", "source", "pmu"];
const isSpare = ({ kind, level }) => kind === "source" || (kind === "pmu" && level !== "warning");
const rank = (pin) => KINDS.indexOf(pin.kind) + KINDS.length * isSpare(pin);

export class Pins {
  element = h("div.pins");
  #groups = new Map();

  /** Replaces a group of {kind, label, point, level}. Says whether anything changed. */
  set(group, pins) {
    const placed = pins.filter((pin) => pin.point);
    const signature = JSON.stringify(placed);
    const old = this.#groups.get(group);
    if (old?.signature === signature) return false;
    old?.pins.forEach(({ node }) => node.remove());
    const built = placed.map((pin) => ({
      ...pin,
      corners: clearest(CORNERS, pin.point),
      node: h(`div.pin.${pin.kind}`, { "data-level": pin.level }, h("i"), pin.label && h("span", pin.label)),
    }));
    this.element.append(...built.map(({ node }) => node));
    this.#groups.set(group, { signature, pins: built });
    return true;
  }

  /** Moves every pin to its place, clear of the boxes in `taken`, and adds its own to them. */
  place(camera, taken) {
    const pins = [...this.#groups.values()]
      .flatMap((group) => group.pins)
      .sort((one, other) => rank(one) - rank(other));
    // Every size is read before any style is written, so that the page is laid out once.
    const measured = pins.map((pin) => {
      const [mark, label] = pin.node.children;
      return {
        pin,
        at: camera.toScreen(pin.point),
        radius: mark.offsetWidth / 2,
        size: label && [label.offsetWidth, label.offsetHeight],
      };
    });
    for (const { at, radius } of measured) taken.push([at.x - radius / 2, at.y - radius / 2, radius, radius]);
    for (const { pin, at, radius, size } of measured) {
      pin.node.style.transform = `translate(${at.x.toFixed(1)}px, ${at.y.toFixed(1)}px)`;
      pin.node.classList.toggle("away", !camera.shows(at));
      if (!size) continue;
      // The truth lies on or beside the fault, and neither label may hide the spans there.
      const least = ["fault", "truth"].includes(pin.kind) ? size[1] * 0.7 : 0;
      const choices = pin.corners.map((corner) => boxAt(at, corner, Math.max(radius, least), ...size));
      const fitting = choices.filter(
        ([x, y, width, height]) => camera.shows({ x, y }) && camera.shows({ x: x + width, y: y + height }),
      );
      const clear = fitting.find((each) => !overlaps(each, taken));
      const box = clear ?? (isSpare(pin) ? null : (fitting[0] ?? choices[0]));
      pin.node.lastChild.classList.toggle("away", !box);
      if (!box) continue;
      pin.node.lastChild.style.transform = `translate(${box[0] - at.x}px, ${box[1] - at.y}px)`;
      taken.push(box);
    }
  }
}
