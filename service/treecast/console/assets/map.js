// The map: every link by its load or state, and over that the chosen group, switch or link.

const SHARE_STEPS = [0.25, 0.5, 0.75, FULL_SHARE];
const LOAD_WIDTHS = [1.2, 1.9, 2.8, 3.7, 4.6, 5.8];
const MOST_SHARES_WRITTEN = 30;
const receiverRadius = () => memberRadius(undefined);

/** How lines are graded: by the share reserved, or lacking capacities by what there is. */
function grading({ shares, reserved, trees }) {
  if (shares.some((share) => share)) {
    const gradeOf = (line) =>
      trees[line] ? 1 + SHARE_STEPS.filter((step) => shares[line] >= step).length : 0;
    return { title: "Reserved", gradeOf, words: ["<25%", "<50%", "<75%", "<90%", "≥90%"] };
  }
  const [title, values, say] = reserved.some((mbps) => mbps)
    ? ["Reserved up to", reserved, rate]
    : ["Trees, at most", trees, figure];
  const most = values.reduce((a, b) => Math.max(a, b), 0);
  const grades = values === trees ? Math.min(4, most) : 4;
  const bound = (grade) => (values === trees ? Math.floor : Number)((most * grade) / grades);
  const gradeOf = (line) =>
    trees[line] ? Math.max(1, Math.ceil((grades * values[line]) / most)) : 0;
  return {
    title: most ? title : "",
    gradeOf,
    words: range(grades).map((at) => say(bound(at + 1))),
  };
}

function linesIn(conditions, ...states) {
  return range(lineCount).filter((line) => states.includes(conditions.states[line]));
}

/** Lines get thinner where they crowd, but the full ones stay in sight. */
const loadWidth = (grade) =>
  LOAD_WIDTHS[grade] * (grade === 5 ? 0.5 + 0.5 * view.markSize : crowding());
const crowding = () => Math.min(view.markSize, clamp((0.09 * view.scale) / totalLength, 0.12, 1));

function drawLinks(context, conditions, withLoads) {
  const working = linesIn(conditions, "up", "partly down", "partly drained");
  const { gradeOf } = grading(conditions);
  const byGrade = groupBy(working, (line) => (withLoads ? gradeOf(line) : 0));
  LOAD_WIDTHS.forEach((_, grade) => {
    const colour = grade === 5 ? theme.full : grade ? theme[`load-${grade}`] : theme.link;
    strokeLines(context, byGrade.get(grade) ?? [], colour, Math.max(0.2, loadWidth(grade)));
  });
  const width = 0.8 + 0.8 * view.markSize;
  strokeLines(context, linesIn(conditions, "drained"), theme.warning, width, [1.5, 5]);
  strokeLines(context, linesIn(conditions, "down"), theme.fault, width, [5, 5]);
  return byGrade.get(5) ?? [];
}

function drawNodes(context) {
  const hosts = new Set(nodes.hosts);
  const switches = range(nodeCount).filter((node) => !hosts.has(node));
  fillNodes(context, hosts, theme.node, 0.6 + 2 * view.markSize);
  const outline = view.markSize > 0.4 ? theme.ground : null;
  fillNodes(context, switches, theme.muted, 1.2 + 3.4 * view.markSize, outline);
}

/** A cross for what is down and two bars for what is drained, on a patch of the ground. */
function drawSign(context, x, y, down) {
  const r = 2.6 + 1.6 * view.markSize;
  context.beginPath();
  context.arc(x, y, 1.9 * r, 0, 2 * Math.PI);
  context.fillStyle = down ? theme.fault : theme.warning;
  context.fill();
  context.beginPath();
  for (const side of [-1, 1]) {
    context.moveTo(x + (down ? 0.75 : 0.5) * side * r, y - 0.75 * r);
    context.lineTo(x + (down ? -0.75 : 0.5) * side * r, y + 0.75 * r);
  }
  Object.assign(context, { strokeStyle: theme.paper, lineWidth: 1.7, lineCap: "round" });
  context.stroke();
}

function drawFaults(context, conditions) {
  const downNodes = new Set(conditions.downNodes);
  for (const kind of ["drained", "down"]) {
    for (const line of linesIn(conditions, kind, `partly ${kind}`)) {
      const ends = endsOf(line);
      if (ends.some((node) => downNodes.has(node))) continue;
      const [x, y] = view.along(...ends, 0.5);
      drawSign(context, x, y, kind === "down");
    }
  }
  for (const node of downNodes) drawSign(context, view.x(node), view.y(node), true);
}

/** A full link says how full, so that its colour need not. */
function drawShares(context, full, shares) {
  if (full.length > MOST_SHARES_WRITTEN) return;
  Object.assign(context, {
    font: `600 10.5px ${theme.font}`,
    textAlign: "center",
    textBaseline: "middle",
  });
  for (const line of full) {
    const [x, y, across, down] = view.along(...endsOf(line), 0.5);
    if (Math.hypot(across, down) < 44) continue;
    const text = percent(shares[line]);
    const width = context.measureText(text).width + 8;
    context.beginPath();
    context.roundRect(x - width / 2, y - 7.5, width, 15, 7.5);
    context.fillStyle = theme.full;
    context.fill();
    context.fillStyle = "#182030";
    context.fillText(text, x, y + 0.5);
  }
}

function drawRings(context, chosen, colour, square = false) {
  const radius = receiverRadius() + 0.8;
  Object.assign(context, {
    fillStyle: theme.paper,
    strokeStyle: colour,
    lineWidth: 1.2 + 1.6 * view.markSize,
  });
  for (const node of chosen.filter((one) => view.shows(one))) {
    context.beginPath();
    const [x, y] = [view.x(node), view.y(node)];
    if (square) context.rect(x - 0.6 * radius, y - 0.6 * radius, 1.2 * radius, 1.2 * radius);
    else context.arc(x, y, radius, 0, 2 * Math.PI);
    context.fill();
    context.stroke();
  }
}

function drawGlow(context, chosenLines, chosenNodes, colour) {
  context.globalAlpha = 0.32;
  strokeLines(context, chosenLines, colour, 9 + 10 * view.markSize);
  fillNodes(context, chosenNodes, colour, 9 + 10 * view.markSize);
  context.globalAlpha = 1;
}

function drawChosen(context, { node, peer }) {
  const chosen = peer === undefined ? [] : linesOf(drawnPairs([node, peer]));
  drawGlow(context, chosen, peer === undefined ? placesOf([node]) : [], theme.source);
  strokeLines(context, chosen, theme.ink, 1.5 + 2.5 * view.markSize);
}

const stepsOf = (path) =>
  (path?.nodes ?? []).flatMap((id, at, ids) => (at ? [ids[at - 1], id] : []));

function drawGroup(context, group) {
  const size = view.markSize;
  const followed = group.receivers.find(({ name }) => name === address().receiver);
  if (followed) {
    const steps = drawnPairs([...stepsOf(followed.path), ...stepsOf(followed.backupPath)]);
    drawGlow(context, linesOf(steps), placesOf([followed.node]), theme.source);
  }
  strokeLines(context, tree.lines, theme.tree, 1.5 + 2.3 * size);
  const spare = linesOf(drawnPairs([...group.backupLinks, ...group.detourLinks]));
  const [shared, own] = [true, false].map((both) =>
    spare.filter((line) => tree.lines.includes(line) === both),
  );
  strokeLines(context, own, theme.spare, 1.1 + 1.5 * size, [5, 5]);
  if (group.backupLinks.length) strokeLines(context, shared, theme.paper, 0.6 + 0.8 * size, [5, 5]);
  drawNodes(context);
  fillNodes(context, ways, theme.tree, 1.4 + 3.2 * size);
  context.beginPath();
  eachPair(tree.branches, (parent, child) => {
    const middle = view.along(parent, child, 0.5);
    if (Math.hypot(middle[2], middle[3]) > 38) addArrow(context, middle, 3 + 4 * size);
  });
  context.fill();
  fillNodes(context, placesOf(group.served), theme.ink, receiverRadius(), theme.ground);
}

const map = {
  canvas: byId("map"),
  /** What to draw: the answers that the page has, by their paths. */
  shown: {},
  pointed: null,
  /** All but what is pointed at, kept so that moving the pointer draws little. */
  still: document.createElement("canvas"),
  isStale: true,
  isDue: false,

  show(shown) {
    this.shown = shown;
    const { network, group, "what-if": impact, place } = shown;
    const downNodes = network?.conditions?.downNodes ?? [];
    if (group) {
      const source = places.get(group.source) ?? NONE;
      const named = [...placesOf([...group.darkNodes, ...group.served]), ...downNodes];
      setMembers(named, source, drawnPairs(group.links));
      tree.lines = linesOf(tree.branches);
    } else {
      const marked = place
        ? [place.node, place.peer, ...(impact?.lostNodes ?? [])]
        : network?.darkNodes;
      setMembers([...placesOf(marked ?? []), ...downNodes]);
    }
    update(
      byId("legend"),
      legendOf(shown).map(([kind, words]) => tag(`li.${kind}`, words)),
    );
    this.redraw();
  },

  redraw(changed = true) {
    this.isStale ||= changed;
    if (!this.isDue) requestAnimationFrame(() => this.draw());
    this.isDue = true;
  },

  draw() {
    if (this.isStale) this.drawStill(freshContext(this.still, view.width, view.height));
    this.isDue = this.isStale = false;
    const context = freshContext(this.canvas, view.width, view.height);
    const { node, line } = this.pointed ?? {};
    drawGlow(context, line < lineCount ? [line] : [], node < nodeCount ? [node] : [], theme.node);
    context.drawImage(this.still, 0, 0, view.width, view.height);
  },

  drawStill(context) {
    const { network, group, place, "what-if": impact } = this.shown;
    if (!nodeCount || !network?.conditions) return;
    const { conditions } = network;
    context.globalAlpha = place ? 0.4 : 1;
    const full = drawLinks(context, conditions, !group);
    context.globalAlpha = 1;
    if (place) drawChosen(context, place);
    if (group) drawGroup(context, group);
    else drawNodes(context);
    if (impact) drawRings(context, placesOf(impact.interruptedNodes), theme.full, true);
    const dark = group?.darkNodes ?? (place ? (impact?.lostNodes ?? []) : network.darkNodes);
    drawRings(context, placesOf(dark), theme.fault);
    if (tree.source !== NONE) drawSource(context, theme.ground);
    drawLabels(context);
    if (!place) drawShares(context, full, conditions.shares);
    drawFaults(context, conditions);
  },
};

function legendOf({ network, group, place, "what-if": impact }) {
  if (!network?.conditions || !nodeCount) return [];
  const has = (kind) => network.conditions.states.some((state) => state.endsWith(kind));
  const faults = [
    (has("down") || network.downNodes.length) && ["down", "down"],
    has("drained") && ["drained", "drained"],
  ];
  if (group) {
    const spare = group.backupLinks.length ? "second tree" : group.detourCount && "detours";
    const marks = [
      ["source", "source"],
      ["receiver", "receiver"],
      group.dark && ["unlit", "dark receiver"],
    ];
    return [...marks, ["tree", "tree"], spare && ["spare", spare], ...faults].filter(Boolean);
  }
  const { title, words } = grading(network.conditions);
  const loads = [
    title && ["title", `${title}:`],
    ["load-0", "idle"],
    ...words.map((word, at) => [`load-${at + 1}`, word]),
  ];
  const marks = place
    ? [
        impact?.interruptedNodes.length && ["brief", "would be interrupted"],
        impact?.lost && ["unlit", "would stay dark"],
      ]
    : [network.dark && ["unlit", "dark receivers"]];
  return [...loads, ...faults, ...marks].filter(Boolean);
}

function describePointed({ node, line }) {
  if (node !== undefined)
    return [tag("h3", named(labels[node])), tag("p.muted", "Click for its users and rules")];
  const { states, shares, reserved, trees } = map.shown.network.conditions;
  const load = [
    counted(trees[line], "tree"),
    reserved[line] && rate(reserved[line]),
    shares[line] && percent(shares[line]),
  ];
  return [
    tag(
      "h3",
      joined(
        endsOf(line).map((end) => named(labels[end])),
        " – ",
      ),
    ),
    tag("p", dotted(states[line] !== "up" && states[line], ...load)),
    tag("p.muted", "Click for its users and what its failure would do"),
  ];
}
