// Mouse, touch and keyboard on the map.

const TAP_SLACK_PX = 5;
const KEY_PAN_PX = 80;
export const ZOOM_STEP = 1.6;
const PANS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

/** `map` has pan(dx, dy), zoom(factor, about), tap(point), hover(point), showAll() and showFault(). */
export function listenForGestures(surface, map, { wheelNeedsFocus }) {
  const pointers = new Map();
  let travelPx = 0;
  const at = ({ clientX, clientY }) => {
    const box = surface.getBoundingClientRect();
    return { x: clientX - box.left, y: clientY - box.top };
  };
  const apart = (one, other) => Math.hypot(one.x - other.x, one.y - other.y);

  surface.onpointerdown = (event) => {
    if (event.button) return;
    surface.setPointerCapture(event.pointerId);
    travelPx = pointers.size ? Infinity : 0;
    pointers.set(event.pointerId, at(event));
  };
  surface.onpointermove = (event) => {
    const [was, now] = [pointers.get(event.pointerId), at(event)];
    if (!was) return map.hover(now);
    pointers.set(event.pointerId, now);
    travelPx += apart(was, now);
    if (travelPx <= TAP_SLACK_PX) return;
    map.pan((now.x - was.x) / pointers.size, (now.y - was.y) / pointers.size);
    const other = [...pointers.values()].find((point) => point !== now);
    if (other)
      map.zoom(apart(now, other) / apart(was, other) || 1, { x: (now.x + other.x) / 2, y: (now.y + other.y) / 2 });
  };
  surface.onpointerup = (event) => {
    if (pointers.delete(event.pointerId) && travelPx <= TAP_SLACK_PX) map.tap(at(event));
  };
  surface.onpointercancel = (event) => pointers.delete(event.pointerId);
  surface.onpointerleave = () => map.hover(null);

  const onWheel = (event) => {
    // On a page that scrolls, the wheel belongs to the page until the map has been clicked.
    if (wheelNeedsFocus && document.activeElement !== surface && !event.ctrlKey) return;
    event.preventDefault();
    const deltaPx = event.deltaY * (event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30);
    map.zoom(Math.exp(-deltaPx * (event.ctrlKey ? 0.01 : 0.002)), at(event));
  };
  surface.addEventListener("wheel", onWheel, { passive: false });

  surface.onkeydown = (event) => {
    const { key } = event;
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (key in PANS) map.pan(...PANS[key].map((sign) => sign * KEY_PAN_PX));
    else if (key === "+" || key === "=") map.zoom(ZOOM_STEP);
    else if (key === "-") map.zoom(1 / ZOOM_STEP);
    else if (key === "0") map.showAll();
    else if (key.toLowerCase() === "f") map.showFault();
    else return;
    event.preventDefault();
  };
}
