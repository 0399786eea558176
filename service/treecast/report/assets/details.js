// The tooltip that describes what is under the pointer.

const MOST_LINKS_LISTED = 6;

function describeNode(node, index) {
  const way = ways.get(node);
  const role = isMember.has(node) ? "receiver" : way ? "relay" : "not in the tree";
  const rows = [["role", node === tree.source ? "source" : role]];
  if (labels[node] !== nodes.ids[node]) rows.unshift(["ID", shortened(nodes.ids[node], 80)]);
  if (way?.hops) {
    const delay = Number.isNaN(way.delay) ? "" : `, ${way.delay.toFixed(3)} ms`;
    rows.push(["parent", nameOf(way.parent)]);
    rows.push(["from the source", `${counted(way.hops, "hop")}, cost ${figure(way.cost)}${delay}`]);
  }
  if (index < RESULT) {
    const kind = phases.get(steps[index].phase).groups;
    const group = state.groups[node];
    if (kind && group !== NONE) {
      const size = counted(state.groups.filter((other) => other === group).length, "node");
      rows.push([kind, kind === "cell" ? element("span", nameOf(group), `, ${size}`) : size]);
    }
    const id = nodes.inPayloads.indexOf(node);
    if (id >= 0) rows.push(["in messages", `node ${id}`]);
  }
  return [[nameOf(node)], rows];
}

function describeLink(link) {
  const parts = [figure(links.costs[link])];
  const back = links.reverseCosts ? links.reverseCosts[link] : links.costs[link];
  const ports = [links.tailPorts?.[link], links.headPorts?.[link]];
  if (back !== links.costs[link]) {
    const arrows = links.reversed[link] ? "←→" : "→←";
    parts[0] +=
      back === null ? ` ${arrows[0]} only` : ` ${arrows[0]}, ${figure(back)} ${arrows[1]}`;
  }
  if (links.delays?.[link] != null) parts.push(`${figure(links.delays[link])} ms`);
  if (links.capacities?.[link] != null) parts.push(`${figure(links.capacities[link])} Mbit/s`);
  if (ports.some((port) => port != null)) {
    if (links.reversed[link]) ports.reverse();
    parts.push(`ports ${ports.map((port) => port ?? "?").join(" and ")}`);
  }
  if (links.allowed && !links.allowed[link]) parts.push("ruled out");
  return parts.join(" · ");
}

function describeLine(line, index) {
  const [one, other] = endsOf(line);
  const parallel = linksOf.get(line) ?? [];
  const rows = parallel.slice(0, MOST_LINKS_LISTED).map((link) => ["cost", describeLink(link)]);
  if (parallel.length > 1) rows.unshift(["parallel links", figure(parallel.length)]);
  if (!parallel.length) rows.push(["role", "a tunnel between members"]);
  const child = [one, other].find((node) => ways.get(node)?.line === line);
  if (child !== undefined) rows.push(["in the tree", element("span", "toward ", nameOf(child))]);
  if (RESULT && !tree.overlay) rows.push(["whole run", counted(lines.loads[line], "message")]);
  if (index < RESULT && steps[index].payloads.length) {
    eachPair(steps[index].shown, (sender, receiver, at) => {
      const between = [sender, receiver].every((node) => node === one || node === other);
      if (between) rows.push([sender === one ? "now →" : "now ←", steps[index].payloads[at]]);
    });
  }
  return [[nameOf(one), " – ", nameOf(other)], rows];
}

function describeStep(index) {
  if (index === RESULT) return [["The result"], []];
  const step = steps[index];
  const kinds = step.kinds.map(([kind, count]) => [kind, counted(count, "message")]);
  return [[`${roundsOf(step)} · ${step.phase}`], kinds];
}

const tip = {
  element: byId("tip"),

  show([title, rows], x, y) {
    const box = this.element;
    box.replaceChildren(element("h3", ...title), element("dl", ...definitions(rows)));
    box.hidden = false;
    const fitted = (at, size, room) =>
      Math.max(4, at + size + 20 < room ? at + 14 : at - size - 14);
    box.style.left = `${fitted(x, box.offsetWidth, innerWidth)}px`;
    box.style.top = `${fitted(y, box.offsetHeight, innerHeight)}px`;
  },
  hide() {
    this.element.hidden = true;
  },
};
