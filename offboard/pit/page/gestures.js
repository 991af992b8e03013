// The mouse and fingers on the map: they pan, zoom, and add, drag or remove cones.

const GRAB_PIXELS = 10;
const RIM_PIXELS = 1; // Only a double-click on the cone itself removes it. One beside it adds another.
const DRAG_PIXELS = 5; // A click may wobble this much, and is still no drag.

// `cones` gives the present obstacles, and `order` posts a change to them.
export function listenToGestures(map, { cones, order, redraw }) {
  const { canvas } = map;
  const pointers = new Map(); // Where each pointer that is down was last taken to be.
  let dragging = false;

  function on(type, act) {
    const listener = (event) => {
      if (!map.view) return;
      act(event, map.view);
      redraw();
    };
    canvas.addEventListener(type, listener, { passive: false });
  }

  // The nearest cone that is drawn within so many pixels of the pointer.
  function coneUnder(event, view, pixels) {
    const { x, y } = view.placeOf(event);
    const outside = (cone) => (Math.hypot(cone.x - x, cone.y - y) - map.drawnRadiusM(cone)) * view.scale;
    return cones().filter((cone) => outside(cone) < pixels).sort((one, other) => outside(one) - outside(other))[0];
  }

  on("dblclick", (event, view) => {
    const cone = coneUnder(event, view, RIM_PIXELS);
    order(cone ? "remove" : "add", cone ? { name: cone.name } : view.placeOf(event));
  });
  on("wheel", (event, view) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30);
    view.zoom(Math.exp(-pixels / 500), view.placeOf(event));
  });
  on("pointerdown", (event, view) => {
    if (event.button !== 0) return;
    pointers.set(event.pointerId, spot(event));
    canvas.setPointerCapture(event.pointerId);
    const cone = pointers.size === 1 && coneUnder(event, view, GRAB_PIXELS);
    map.dragged = cone ? { name: cone.name } : null;
    dragging = false;
  });
  on("pointermove", (event, view) => {
    const [before, now] = [pointers.get(event.pointerId), spot(event)];
    if (!before || !(dragging ||= apart(before, now) > DRAG_PIXELS)) return;
    const other = [...pointers.values()].find((each) => each !== before);
    pointers.set(event.pointerId, now);
    if (other) view.zoom(apart(now, other) / apart(before, other), view.placeOf(other));
    else if (map.dragged) Object.assign(map.dragged, view.placeOf(now));
    else view.pan(now.offsetX - before.offsetX, now.offsetY - before.offsetY);
  });
  for (const type of ["pointerup", "pointercancel"]) {
    on(type, (event) => {
      pointers.delete(event.pointerId);
      if (type === "pointerup" && map.dragged && dragging) order("move", map.dragged);
      map.dragged = null;
    });
  }
}

const spot = ({ offsetX, offsetY }) => ({ offsetX, offsetY });
const apart = (one, other) => Math.hypot(one.offsetX - other.offsetX, one.offsetY - other.offsetY) || 1;
