// Names on the map: members first, each on the free side of its node that hides least of the tree.

const LABEL_HEIGHT = 14;
const MOST_LABELS = 250;
const SIDES = [
  [1, 0],
  [-1, 0],
  [0, -1],
  [0, 1],
  [1, -1],
  [-1, -1],
  [1, 1],
  [-1, 1],
];
const labelOrder = () => [...new Set([...members, ...ways.keys(), ...range(nodeCount)])];

/** No name covers a box of `keepClear`, and the nodes in `named` come first and are never left out. */
function drawLabels(context, keepClear = [], named = []) {
  const shown = [...new Set([...named, ...labelOrder()])].filter((node) => view.shows(node));
  const roomy = shown.length <= MOST_LABELS && (shown.length <= 80 || view.spacing > 45);
  const unnamed = (node) => nodes.labels && labels[node] === nodes.ids[node] && shown.length > 80;
  const matters = (node) => isMember.has(node) || named.includes(node);
  const wanted = shown.filter((node) => matters(node) || (roomy && !unnamed(node)));
  const apart = (node) =>
    wanted.every(
      (other) => other === node || Math.hypot(...view.offset(node, other).slice(0, 2)) > 30,
    );
  const crowded = !roomy && wanted.length > 20;
  const always = (node) => node === tree.source || named.includes(node);
  const clear = (node) => always(node) || (wanted.length <= MOST_LABELS && apart(node));
  const chosen = crowded ? wanted.filter(clear) : wanted;

  const radiusOf = (node) => (isMember.has(node) ? memberRadius(node) : 3);
  const markOf = (node) => boxAround(view.x(node), view.y(node), radiusOf(node));
  const taken = [...keepClear, ...wanted.filter((node) => isMember.has(node)).map(markOf)];
  const obstacles = [...pointsOnTree(), ...wanted.map(markOf)];
  context.textAlign = "center";
  context.textBaseline = "middle";
  context.lineWidth = 3;
  context.strokeStyle = theme.ground;
  for (const node of chosen) {
    const text = shortened(labels[node], 28).replace(/[\u202a-\u202e\u2066-\u2069]/g, "");
    context.font = `${matters(node) ? "600 12px" : "11px"} ${theme.font}`;
    const freeAt = (gap) =>
      placesBeside(node, context.measureText(text).width, radiusOf(node) + gap).filter(
        (box) => isOnScreen(box) && !taken.some((other) => overlap(box, other)),
      );
    const gaps = keepClear.length && matters(node) ? [4, 12, 22] : [4];
    const free = gaps.map(freeAt).find((boxes) => boxes.length) ?? [];
    if (!free.length) continue;
    const hidden = free.map((box) => obstacles.filter((point) => overlap(box, point)).length);
    const least = Math.min(...hidden);
    if (least && (crowded ? !always(node) : !matters(node))) continue;
    const box = free[hidden.indexOf(least)];
    taken.push(box);
    context.fillStyle = matters(node) ? theme.ink : theme.muted;
    context.strokeText(text, box.x, box.y);
    context.fillText(text, box.x, box.y);
  }
}

function pointsOnTree() {
  const points = [];
  eachPair(tree.branches, (parent, child) => {
    if (points.length > 3000 || !(view.shows(parent) || view.shows(child))) return;
    const stride = Math.max(8 / Math.hypot(...view.offset(parent, child).slice(0, 2)), 0.02);
    for (let share = Math.min(stride / 2, 0.5); share < 1; share += stride) {
      const [x, y] = view.along(parent, child, share);
      points.push(boxAround(x, y, 1));
    }
  });
  return points;
}

function placesBeside(node, width, gap) {
  return SIDES.map(([right, down]) => {
    const reach = right && down ? 0.75 * gap : gap;
    const x = view.x(node) + right * (reach + width / 2);
    return boxAround(
      x,
      view.y(node) + down * (reach + LABEL_HEIGHT / 2),
      width / 2,
      LABEL_HEIGHT / 2,
    );
  });
}

const boxAround = (x, y, across, down = across) => ({ x, y, across, down });
const overlap = (one, other) =>
  Math.abs(one.x - other.x) < one.across + other.across &&
  Math.abs(one.y - other.y) < one.down + other.down;
const isOnScreen = ({ x, y, across, down }) =>
  x > across && y > down && x + across < view.width && y + down < view.height;
