// The labelled marks on the map. They are elements, so that a screen reader finds them and they stay sharp.

import { h } from "../dom.js";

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
    const built = placed.map(({ kind, label, point, level }) => ({
      point,
      node: h(`div.pin.${kind}`, { "data-level": level }, h("i"), label && h("span", label)),
    }));
    this.element.append(...built.map(({ node }) => node));
    this.#groups.set(group, { signature, pins: built });
    return true;
  }

  /** Moves every pin to its place, and returns the boxes that their marks and labels cover. */
  place(camera) {
    const pins = [...this.#groups.values()].flatMap((group) => group.pins);
    for (const { node, point } of pins) {
      const { x, y } = camera.toScreen(point);
      node.hidden = !camera.shows({ x, y });
      node.style.transform = `translate(${x.toFixed(1)}px, ${y.toFixed(1)}px)`;
      node.classList.toggle("leftwards", x > camera.width * 0.8);
    }
    const frame = this.element.getBoundingClientRect();
    return pins
      .flatMap(({ node }) => (node.hidden ? [] : [...node.children]))
      .map((part) => part.getBoundingClientRect())
      .map(({ left, top, width, height }) => [left - frame.left, top - frame.top, width, height]);
  }
}
