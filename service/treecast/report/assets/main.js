// Connects the controls, and shows the first picture.

const on = (id, type, listener) => byId(id).addEventListener(type, listener);

let pointer = null;
let foundNode = null;

function pointAt(event) {
  pointer = event && {
    thing: thingAt(event.offsetX, event.offsetY),
    x: event.clientX,
    y: event.clientY,
  };
  map.highlight = pointer?.thing ?? foundNode;
  if (!pointer?.thing) tip.hide();
  player.refresh();
}

function describePointed() {
  if (!pointer?.thing) return;
  const { node, line } = pointer.thing;
  const details =
    node === undefined ? describeLine(line, player.index) : describeNode(node, player.index);
  tip.show(details, pointer.x, pointer.y);
}

/** An exact ID or label wins; otherwise the first name that holds the text. */
function find(text) {
  const wanted = text.trim().toLowerCase();
  const names = (node) => [nodes.ids[node].toLowerCase(), labels[node].toLowerCase()];
  const near = wanted
    ? labelOrder().filter((node) => names(node).some((n) => n.includes(wanted)))
    : [];
  const node = near.find((node) => names(node).includes(wanted)) ?? near[0];
  map.highlight = foundNode = node === undefined ? null : { node };
  if (foundNode) {
    const others = near.length > 1 ? `, and ${counted(near.length - 1, "other")}` : "";
    byId("found").replaceChildren(nameOf(node), others);
    view.centreOn(nodes.x[node], nodes.y[node], Math.max(view.scale, 50 / nodes.spacing));
  } else {
    byId("found").textContent = wanted && "No such node is drawn.";
    player.refresh();
  }
}

/** `#round=120` opens the page at that round, or at the next in which something is sent. */
function followAddress() {
  const round = /^#round=(\d+)$/.exec(location.hash)?.[1];
  const index = round ? steps.findIndex((step) => step.last >= Number(round)) : RESULT;
  player.seek(index < 0 ? RESULT : index);
}

function onKey(event) {
  const typing = event.target.matches("#find, select");
  const pressing = event.key === " " && event.target.matches("button, [type=checkbox]");
  if (typing || pressing || event.ctrlKey || event.metaKey || event.altKey) return;
  const targets = {
    ArrowLeft: player.index - 1,
    ArrowRight: player.index + 1,
    Home: 0,
    End: RESULT,
  };
  if (event.key === " ") player.toggle();
  else if (Object.hasOwn(targets, event.key)) player.seek(targets[event.key]);
  else return;
  event.preventDefault();
}

function layOut() {
  readTheme();
  view.resize(map.canvas.clientWidth, map.canvas.clientHeight);
  if (RESULT) timeline.layOut();
}

let settleTimer = 0;
view.onChange = () => {
  map.movedAt = performance.now();
  clearTimeout(settleTimer);
  settleTimer = setTimeout(() => player.refresh(), SETTLE_MS + 10);
  pointAt(null);
};
player.onStep = describePointed;

listenForGestures(map.canvas);
on("map", "pointermove", (event) => event.buttons || pointAt(event));
on("map", "click", pointAt);
on("map", "pointerleave", (event) => event.pointerType === "touch" || pointAt(null));
on("zoom-in", "click", () => view.zoom(1.6));
on("zoom-out", "click", () => view.zoom(1 / 1.6));
on("fit", "click", () => view.fit());
on("find", "input", (event) => find(event.target.value));
on("show-names", "change", () => player.refresh());
on("show-load", "change", () => {
  writeStep(player.index);
  player.refresh();
});

on("play", "click", () => player.toggle());
on("back", "click", () => player.seek(player.index - 1));
on("forward", "click", () => player.seek(player.index + 1));
on("to-scale", "change", layOut);
on("scrub", "input", (event) => player.seek(timeline.stepAt(Number(event.target.value))));
on("scrub", "pointermove", ({ offsetX, clientX, clientY, target }) =>
  tip.show(describeStep(timeline.stepAt(offsetX / target.clientWidth)), clientX, clientY),
);
on("scrub", "pointerleave", () => tip.hide());
document.addEventListener("keydown", onKey);
addEventListener("hashchange", followAddress);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", layOut);

byId("replay").hidden = !RESULT;
byId("load-choice").hidden = !RESULT || tree.overlay;
writeSummary((index) => player.seek(index));
followAddress();
layOut();
new ResizeObserver(layOut).observe(byId("viewport"));
