// Which part of the drawing is on screen, and the gestures that change it.

const MOST_SPACING = 170;
let extent, totalLength;

/** To be called again whenever `nodes` or `lines` are replaced. */
function measureDrawing() {
  extent = ["x", "y"].map((axis) => nodes[axis].reduce((most, at) => Math.max(most, at), 0));
  totalLength = range(lineCount).reduce((sum, line) => {
    const [one, other] = endsOf(line);
    return sum + Math.hypot(nodes.x[one] - nodes.x[other], nodes.y[one] - nodes.y[other]);
  }, 0);
}
measureDrawing();

const view = {
  width: 0,
  height: 0,
  scale: 1,
  fittedScale: 1,
  /** The reader has not moved it, so it follows the window's size. */
  fitted: true,
  left: 0,
  top: 0,
  /** Grows with each change, so that layers know when they are stale. */
  version: 0,
  onChange() {},

  x(node) {
    return this.left + this.scale * nodes.x[node];
  },
  y(node) {
    return this.top + this.scale * nodes.y[node];
  },
  shows(node) {
    const [x, y] = [this.x(node), this.y(node)];
    return x > -20 && y > -20 && x < this.width + 20 && y < this.height + 20;
  },
  /** The usual distance between neighbours, in pixels. */
  get spacing() {
    return this.scale * nodes.spacing;
  },
  /** From 0.25 where nodes are crowded to 1 where they have room. */
  get markSize() {
    return clamp(this.spacing / 60, 0.25, 1);
  },
  /** Lines get thinner where so many cross that they would fill the picture. */
  thinned(width) {
    return Math.min(width, Math.max(0.12, (0.6 * this.scale) / totalLength));
  },

  /** From one node to another, in pixels. A link across the back of the globe goes that way. */
  offset(from, to) {
    let across = nodes.x[to] - nodes.x[from];
    const wraps = nodes.wrap !== null && Math.abs(across) > nodes.wrap / 2;
    if (wraps) across -= Math.sign(across) * nodes.wrap;
    return [this.scale * across, this.scale * (nodes.y[to] - nodes.y[from]), wraps];
  },
  /** Calls `visit(x, y, across, down)` for the one or two strokes that join two nodes. */
  eachStroke(from, to, visit) {
    const [across, down, wraps] = this.offset(from, to);
    if (!wraps) return visit(this.x(from), this.y(from), across, down);
    visit(this.x(from), this.y(from), across / 2, down / 2);
    visit(this.x(to), this.y(to), -across / 2, -down / 2);
  },
  /** The point at this share of the way between two nodes, and the direction there. */
  along(from, to, share) {
    const [across, down] = this.offset(from, to);
    const [node, part] = share < 0.5 ? [from, share] : [to, share - 1];
    return [this.x(node) + part * across, this.y(node) + part * down, across, down];
  },

  centreOn(x, y, scale) {
    this.scale = scale;
    this.left = this.width / 2 - scale * x;
    this.top = this.height / 2 - scale * y;
    this.changed();
  },
  fit() {
    const forNames = nodeCount > 250 ? 60 : 150;
    const room = [this.width - Math.min(forNames, this.width / 5), this.height - 40];
    const scales = room.map((side, axis) => Math.max(side, 40) / extent[axis]);
    this.fittedScale = Math.min(...scales, MOST_SPACING / nodes.spacing);
    this.centreOn(extent[0] / 2, extent[1] / 2, this.fittedScale);
    this.fitted = true;
  },
  resize(width, height) {
    const shift = [(width - this.width) / 2, (height - this.height) / 2];
    Object.assign(this, { width, height });
    if (this.fitted) this.fit();
    else this.pan(...shift);
  },
  pan(across, down) {
    this.left += across;
    this.top += down;
    this.changed();
  },
  zoom(factor, x = this.width / 2, y = this.height / 2) {
    const scale = clamp(this.scale * factor, this.fittedScale / 2, 5000 / nodes.spacing);
    const growth = scale / this.scale - 1;
    this.scale = scale;
    this.pan((this.left - x) * growth, (this.top - y) * growth);
  },
  changed() {
    this.version++;
    this.fitted = false;
    this.onChange();
  },
};

/** The node, or else the line, at a point of the screen. */
function thingAt(x, y) {
  let [found, least] = [null, Infinity];
  const reach = 4 + 6 * view.markSize;
  for (let node = 0; node < nodeCount; node++) {
    const distance = Math.hypot(view.x(node) - x, view.y(node) - y) - 3 * isMember.has(node);
    if (distance < Math.min(least, reach)) [found, least] = [{ node }, distance];
  }
  if (found) return found;
  for (let line = 0; line < lineCount; line++) {
    view.eachStroke(...endsOf(line), (left, top, across, down) => {
      const share = clamp(
        ((x - left) * across + (y - top) * down) / (across ** 2 + down ** 2),
        0,
        1,
      );
      const distance = Math.hypot(left + share * across - x, top + share * down - y);
      if (distance < Math.min(least, 6)) [found, least] = [{ line }, distance];
    });
  }
  return found;
}

function listenForGestures(canvas) {
  const pointers = new Map();
  canvas.addEventListener("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
  });
  for (const type of ["pointerup", "pointercancel"]) {
    canvas.addEventListener(type, (event) => pointers.delete(event.pointerId));
  }
  canvas.addEventListener("pointermove", ({ pointerId, offsetX: x, offsetY: y }) => {
    if (!pointers.has(pointerId)) return;
    const [formerX, formerY] = pointers.get(pointerId);
    const [, other] = [...pointers].find(([id]) => id !== pointerId) ?? [];
    pointers.set(pointerId, [x, y]);
    view.pan((x - formerX) / pointers.size, (y - formerY) / pointers.size);
    if (!other) return;
    const reach = (x, y) => Math.max(1, Math.hypot(x - other[0], y - other[1]));
    view.zoom(reach(x, y) / reach(formerX, formerY), (x + other[0]) / 2, (y + other[1]) / 2);
  });
  const onWheel = (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1) * (event.ctrlKey ? 4 : 1);
    view.zoom(Math.exp(clamp(-pixels / 400, -1, 1)), event.offsetX, event.offsetY);
  };
  canvas.addEventListener("wheel", onWheel, { passive: false });
  canvas.addEventListener("dblclick", (event) => view.zoom(2, event.offsetX, event.offsetY));
  const keys = {
    "+": () => view.zoom(1.5),
    "=": () => view.zoom(1.5),
    "-": () => view.zoom(1 / 1.5),
    0: () => view.fit(),
  };
  canvas.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey) return;
    const [across, down] = { Left: [1, 0], Right: [-1, 0], Up: [0, 1], Down: [0, -1] }[
      event.key.replace("Arrow", "")
    ] ?? [0, 0];
    if (event.shiftKey && (across || down)) {
      view.pan(60 * across, 60 * down);
      event.stopPropagation();
    }
    keys[event.key]?.();
  });
}
