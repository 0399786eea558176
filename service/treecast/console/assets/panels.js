// The panel beside the map: the whole network, a group, a switch or a link.

const section = (...content) => tag("section", content);
const kindLine = (kind) =>
  tag("p.kind", kind, tag("a", { href: choosing({}), title: "Escape" }, "Close"));
const linkTitle = (link) => joined(link.labels.map(named), " – ");
const pending = (error) => tag("p.muted", error ? sentence(error.message) : "Asking the server…");
const morePanelRows = (shown, count) => moreLink(shown.length, count, "most");

function panelOf(shown, errors) {
  const { group, node } = address();
  if (!shown.network) return [];
  if (!group && !node) return overviewPanel(shown.network);
  const path = group ? "group" : "place";
  if (!shown[path])
    return section(
      kindLine(group ? "Group" : "Switch or link"),
      tag("h2", named(group ?? node)),
      pending(errors[path]),
    );
  if (group) return groupPanel(shown.group);
  const [about, links] = shown.place.peer ? linkSections(shown.place) : switchSections(shown.place);
  return [about, whatIfSection(shown, errors), ...userSections(shown.users, errors.users, links)];
}

function overviewPanel(network) {
  const size = dotted(
    counted(network.nodes, "node"),
    counted(network.links, "link"),
    `revision ${figure(network.revision)}`,
  );
  const { downNodes = [], faults = [], busiest = [], faultCount = 0 } = network;
  const others = faultCount - downNodes.length - faults.length;
  const verdict = network.dark
    ? tag(
        "p",
        tag("b", `${counted(network.dark, "receiver")} dark`),
        `, in ${counted(network.darkGroups, "group")}.`,
      )
    : tag("p", network.receivers ? "Every receiver has its stream." : "No group has a receiver.");
  return [
    section(
      tag("p.kind", "Topology"),
      tag("h2", named(network.title || address().topology)),
      tag("p.muted", size),
      verdict,
      network.unprotected &&
        tag("p", `${counted(network.unprotected, "receiver")} of protected groups unprotected.`),
      network.notes.map((note) => tag("p.note", note)),
    ),
    network.conditions &&
      section(
        heading("Down or drained", faultCount),
        downNodes.map(nodeRow),
        faults.map((link) => row(choosing(link), false, linkTitle(link), linkMark(link))),
        others > 0 && tag("p.muted", `And ${figure(others)} more, marked on the map.`),
        !faultCount &&
          tag("p.muted", "Nothing. Choose a link or a switch to see what its failure would do."),
      ),
    busiest.length &&
      section(
        heading("Busiest links"),
        busiest.map((use) => useRow(use)),
      ),
  ];
}

function groupPanel(group) {
  const state = group.deleted
    ? badge.warning("deleted")
    : group.dark
      ? badge.fault(`${figure(group.dark)} dark`)
      : group.unprotected && badge.warning(`${figure(group.unprotected)} unprotected`);
  const latest = tag("a", { href: choosing({ group: group.id }) }, "Follow the latest");
  const spareCost =
    group.backupCost &&
    `, and ${figure(group.backupCost)} for ${group.detourCount ? "detours" : "the second tree"}`;
  return [
    section(
      kindLine("Group"),
      tag("h2", group.id, state),
      address().revision &&
        tag(
          "p.note",
          `This is revision ${group.revision} of ${group.latest}, on today's map. `,
          latest,
        ),
      facts(
        ["Address", group.address],
        ["Source", tag("a", { href: choosing({ node: group.source }) }, named(group.sourceName))],
        ["Reserved", group.bandwidth && rate(group.bandwidth)],
        ["Priority", group.priority && figure(group.priority)],
        ["Protection", group.protection],
        ["Second stream", group.secondStream],
        ["Both cross", group.sharedNodes.length && joined(group.sharedNodes.map(named), ", ")],
        ["Cost", [figure(group.cost), spareCost]],
      ),
      group.notes.length &&
        tag(
          "details",
          heading("Notes", group.notes.length, "summary"),
          group.notes.map((note) => tag("small.rule", sentence(note))),
        ),
    ),
    section(
      heading("Receivers", group.receiverCount),
      group.receivers.map(receiverRow),
      morePanelRows(group.receivers, group.receiverCount),
    ),
    group.detourCount &&
      section(
        tag(
          "details",
          heading("Detours", group.detourCount, "summary"),
          group.detours.map((way) =>
            row("", false, linkTitle({ labels: [way[0], way.at(-1)] }), null, pathLine(way)),
          ),
          morePanelRows(group.detours, group.detourCount),
        ),
      ),
    section(
      heading("Revisions", group.latest),
      group.revisions.map((revision) => revisionRow(group, revision)),
    ),
  ];
}

const pathLine = (names, lead = "") =>
  tag("small.wraps", lead, joined(names.map(named), "\u00a0› "));

function receiverRow({ name, state, why, path, backupPath }) {
  const hops =
    path &&
    dotted(counted(path.nodes.length - 1, "hop"), path.delay && `${rounded(path.delay)} ms`);
  const mark =
    { dark: badge.fault, unprotected: badge.warning }[state]?.(state) ?? badge.plain(hops);
  const chosen = address().receiver === name;
  return row(
    addressWith({ receiver: chosen ? "" : name }),
    chosen,
    named(name),
    mark,
    why && tag(state === "dark" ? "small.wraps.fault" : "small.wraps", why),
    path && pathLine(path.labels, backupPath && "1: "),
    backupPath && pathLine(backupPath.labels, "2: "),
  );
}

function revisionRow(group, { revision, time, kind, added, removed, dark, run }) {
  const href = choosing({ group: group.id, revision });
  const links = (added || removed) && `+${figure(added)} −${figure(removed)} links`;
  const title = [
    tag("b", figure(revision)),
    " ",
    dotted(kind, links, dark && `${figure(dark)} dark`),
  ];
  const chosen = revision === group.revision;
  return [
    row(href, chosen, title, badge.plain(moment(time))),
    chosen && run && tag("a.more", { href: replayOf(run) }, "Replay its protocol run"),
  ];
}

function linkSections(link) {
  const ends = [link.node, link.peer].map((node, at) =>
    tag("a", { href: choosing({ node }) }, named(link.labels[at]), ":", named(link.ports[at])),
  );
  const back = link.reverseCost !== null && `, and ${figure(link.reverseCost)} back`;
  const about = section(
    kindLine("Link"),
    tag("h2", tag("span", linkTitle(link)), link.state !== "up" && linkMark(link)),
    facts(
      ["Ports", joined(ends, " – ")],
      ["Cost", [figure(link.cost), back]],
      ["Delay", link.delay && `${rounded(link.delay)} ms`],
    ),
    link.ways.map((use) => useRow(use, "")),
  );
  const beside = link.parallel.map((one) =>
    row(choosing(one), one.port === link.port, joined(one.ports.map(named), " – "), linkMark(one)),
  );
  return [about, beside.length && section(heading("Parallel links", beside.length), beside)];
}

function switchSections(node) {
  const about = section(
    kindLine(node.host ? "Host" : "Switch"),
    tag("h2", named(node.label), node.down && badge.fault("down")),
    node.label !== node.node && tag("p.muted", "ID ", named(node.node)),
  );
  const linkRow = (link) =>
    row(
      choosing(link),
      false,
      [named(link.labels[1]), tag("span.muted", " on port ", named(link.ports[0]))],
      linkMark(link),
    );
  const links = [
    section(
      heading("Links", node.linkCount),
      node.links.map(linkRow),
      morePanelRows(node.links, node.linkCount),
    ),
    node.accessCount &&
      section(
        tag(
          "details",
          heading("Access ports in use", node.accessCount, "summary"),
          node.access.map((use) => useRow(use, "")),
          morePanelRows(node.access, node.accessCount),
        ),
      ),
  ];
  return [about, links];
}

const isDown = (place) => place.down || place.state === "down";

function whatIfSection({ place, "what-if": impact }, errors) {
  if (isDown(place)) return null;
  const frame = (...content) => tag("section.what-if", heading("What if this fails?"), content);
  if (!impact) return frame(pending(errors["what-if"]));
  if (!impact.groupCount) return frame(tag("p", "No group would be hit."));
  const amount = (count, words, isFault) =>
    tag(isFault ? "span.fault" : "span", tag("b", figure(count)), words);
  const some = ({ count, names }) => [
    joined(names.map(named), ", "),
    count > names.length && ` and ${figure(count - names.length)} more`,
  ];
  const hitRow = ({ id, lost, brief }) =>
    row(
      choosing({ group: id }),
      false,
      tag("b", id),
      lost.count
        ? badge.fault(`${figure(lost.count)} dark`)
        : badge.plain(brief.count ? `${figure(brief.count)} interrupted` : "not interrupted"),
      lost.count && tag("small.fault", "dark: ", some(lost)),
      brief.count && tag("small", lost.count && "interrupted: ", some(brief)),
    );
  const [first, rest] = [impact.groups.slice(0, 5), impact.groups.slice(5)];
  return frame(
    tag(
      "div.figures",
      amount(impact.groupCount, impact.groupCount === 1 ? "group hit" : "groups hit"),
      amount(impact.interrupted, "receivers interrupted"),
      amount(impact.lost, "stay dark", impact.lost),
    ),
    first.map(hitRow),
    rest.length &&
      tag(
        "details",
        heading("Further groups", impact.groupCount - first.length, "summary"),
        rest.map(hitRow),
        morePanelRows(impact.groups, impact.groupCount),
      ),
    impact.filling.length &&
      tag(
        "details",
        heading("Links that would fill", impact.filling.length, "summary"),
        impact.filling.map((use) => useRow(use)),
      ),
  );
}

function userSections(users, error, links) {
  if (!users) return [links, section(heading("Groups that use it"), pending(error))];
  const isLink = address().peer;
  const ruleRow = ({ node, text, group }) =>
    tag("code.rule", tag("span.muted", dotted(isLink && named(node), group), ": "), text);
  const folded = (title, count, rows) =>
    section(tag("details", heading(title, count, "summary"), rows, morePanelRows(rows, count)));
  return [
    links,
    section(
      heading("Groups that use it", users.groupCount),
      users.groups.map(groupRow),
      morePanelRows(users.groups, users.groupCount),
    ),
    folded(
      isLink ? "Rules that its ends should hold" : "Rules that it should hold",
      users.ruleCount,
      users.rules.map(ruleRow),
    ),
  ];
}
