// Finding room on the map for names and symbols. A box is [left, top, width, height] in pixels.

const turn = (eighths) => ({ x: Math.cos((eighths * Math.PI) / 4), y: Math.sin((eighths * Math.PI) / 4) });

export const CORNERS = [7, 1, 5, 3].map(turn);
export const SIDES = [6, 0, 2, 4].map(turn);

/** The `directions` from a bus, those farthest from whatever leaves it first. */
export function clearest(directions, bus) {
  const crowding = (direction) => Math.max(-1, ...bus.leaving.map(({ x, y }) => x * direction.x + y * direction.y));
  return [...directions].sort((one, other) => Math.round(5 * crowding(one)) - Math.round(5 * crowding(other)));
}

export const overlaps = ([left, top, width, height], boxes) =>
  boxes.some(([l, t, w, h]) => left < l + w && l < left + width && top < t + h && t < top + height);

/** The box of a label that stands off `point` towards `corner`. */
export const boxAt = (point, corner, gap, width, height) => [
  point.x + (corner.x > 0 ? gap : -gap - width),
  point.y + (corner.y > 0 ? gap : -gap - height),
  width,
  height,
];
