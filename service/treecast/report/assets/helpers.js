// Small helpers for the reports and the console. Each declares its `nodes`, `lines` and `labels`.

const byId = (id) => document.getElementById(id);
const NONE = -1;

const numberFormat = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 15 });
const figure = (value) => numberFormat.format(value);
const counted = (count, noun) => `${figure(count)} ${noun}${count === 1 ? "" : "s"}`;
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const range = (count) => Array.from({ length: count }, (_, index) => index);
const endsOf = (line) => [lines.ends[2 * line], lines.ends[2 * line + 1]];

function eachPair(flat, visit) {
  for (let at = 0; at < flat.length; at += 2) visit(flat[at], flat[at + 1], at / 2);
}

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return groups;
}

/** Strings become text nodes, so a name is never read as markup. */
function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function shortened(text, longest) {
  const characters = Array.from(text.slice(0, 2 * longest + 2));
  return characters.length > longest ? `${characters.slice(0, longest - 1).join("")}…` : text;
}

const nameOf = (node) => element("bdi", shortened(labels[node], 80));
const definitions = (rows) =>
  rows.flatMap(([term, value]) => [element("dt", term), element("dd", value)]);

const theme = {};
function readTheme() {
  const style = getComputedStyle(document.documentElement);
  const names = "paper ground rule ink muted link node scaffold tree source pruned load font";
  const ofMessages = " search news";
  for (const name of (names + ofMessages).split(" ")) {
    theme[name] = style.getPropertyValue(`--${name}`).trim();
  }
}

/** A cleared context that draws in CSS pixels, as sharply as the screen allows. */
function freshContext(canvas, width, height) {
  const size = [width, height].map((side) => Math.max(1, Math.round(side * devicePixelRatio)));
  if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
  const context = canvas.getContext("2d");
  context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  context.clearRect(0, 0, width, height);
  context.lineCap = context.lineJoin = "round";
  return context;
}
