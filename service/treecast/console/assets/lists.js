// The totals, the three lists, and what to do when there is nothing to show.

const TABS = {
  groups: { title: "Groups", hint: "Find by name, address or member" },
  switches: { title: "Switches", hint: "Find by name or ID" },
  runs: { title: "Runs" },
};
const chosenTab = () => (Object.hasOwn(TABS, address().tab) ? address().tab : "groups");
const replayOf = (run) => `replay?${new URLSearchParams({ run })}`;

function totalsOf(network) {
  if (!network) return [];
  const total = (title, value, isFault, whole) =>
    tag(
      isFault ? "div.fault" : "div",
      tag("dt", title),
      tag("dd", value, whole && tag("small", ` of ${figure(whole)}`)),
    );
  const fullest = network.busiest?.[0]?.share;
  return [
    total("Groups", figure(network.groups)),
    total("Dark receivers", figure(network.dark), network.dark, network.receivers),
    network.conditions &&
      total("Links down", figure(network.linksDown), network.linksDown, network.links),
    fullest && total("Fullest link", percent(fullest)),
  ];
}

const tabsOf = () =>
  Object.entries(TABS).map(([tab, { title }]) => {
    const href = addressWith({ tab: tab === "groups" ? "" : tab, find: "", rows: "" });
    return tag("a", { href, "aria-current": tab === chosenTab() }, title);
  });

function runRow(run) {
  const done = run.state === "succeeded";
  const mark = done
    ? badge.plain(moment(run.time))
    : run.state === "failed"
      ? badge.fault("failed")
      : badge.plain(run.state);
  const size = run.events === null ? counted(run.rounds, "round") : counted(run.events, "event");
  const about = done ? dotted(size, counted(run.messages, "message")) : run.error;
  const title = [
    tag("b", run.algorithm),
    " ",
    run.group ? `for ${run.group}` : `to ${counted(run.receivers, "receiver")}`,
  ];
  const made = row(done && replayOf(run.id), false, title, mark, tag("small", about));
  made.title = done ? `Replay runs/${run.id}` : `runs/${run.id}`;
  return made;
}

function listOf(shown) {
  const [tab, { topology, find }] = [chosenTab(), address()];
  const listing = shown[tab];
  if (!listing) return [];
  const { rows, count = listing.more ? Infinity : rows.length } = listing;
  if (rows.length) {
    return [
      rows.map({ groups: groupRow, switches: nodeRow, runs: runRow }[tab]),
      moreLink(rows.length, count, "rows"),
    ];
  }
  if (find && tab !== "runs") return tag("p.muted", "Nothing matches.");
  if (tab === "switches") return tag("p.muted", "There are none to list.");
  if (tab === "runs") {
    const example = `treecast runs submit ${topology ? `topologies/${topology}` : "FILE"} --source A --receivers B,C`;
    return [tag("p.muted", "There are no runs yet. To make one:"), command(example)];
  }
  const example = `treecast groups create tv --topology ${topology} --address 239.1.1.1 --source A --receivers B,C`;
  return [tag("p.muted", "There are no groups yet. To make one:"), command(example)];
}

/** What stands in place of the map, if there is none. */
function adviceOf({ topologies, network }, errors) {
  const say = (title, text, ...commands) => [
    tag("h2", title),
    tag("p", text),
    commands.map(command),
  ];
  const { topology } = address();
  if (topologies?.length === 0 && !topology) {
    const example = "treecast topologies create topohub:sndlib/germany50 --id germany";
    return say(
      "The server has no topology yet",
      "Store one, and it appears here.",
      "treecast topologies create FILE --id NAME",
      example,
    );
  }
  if (errors.network && !isOutage(errors.network)) {
    return say(
      "This topology cannot be shown",
      `${sentence(errors.network.message)} Choose another above.`,
    );
  }
  if (network?.tooLarge) {
    const size = `It has ${counted(network.nodes, "node")} and ${counted(network.links, "link")}`;
    const text = `${size}, and the map holds ${network.tooLarge}. Its groups and runs are listed. For its links:`;
    return say(
      "This topology is too large to draw",
      text,
      `treecast topologies loads ${topology}`,
      `treecast topologies what-if ${topology} --link-down A,B`,
    );
  }
  if (network?.nodes === 0)
    return say(
      "This topology has no nodes yet",
      "They appear here as they are added or discovered.",
    );
  return null;
}

const sentence = (text) => `${text.charAt(0).toUpperCase()}${text.slice(1)}.`;
const isOutage = ({ code }) => !["NOT_FOUND", "INVALID_ARGUMENT"].includes(code);

/** The status, and the banner's first sentence. */
function outageWords({ code }) {
  if (code === "NO_CONSOLE")
    return ["Console away", "The console does not answer. Is treecast console still running?"];
  if (code === "UNAUTHENTICATED" || code === "PERMISSION_DENIED") {
    return [
      "No access",
      "The server refuses the console. Give it a read-only token, with --token-file or TREECAST_TOKEN.",
    ];
  }
  if (code === "UNAVAILABLE")
    return [
      "Server away",
      "The server is away. Check that treecast serve runs where --server says.",
    ];
  if (code === "SLOW" || code === "DEADLINE_EXCEEDED")
    return ["Waiting", "The server is slow to answer."];
  return ["Not following", "The network cannot be read."];
}
