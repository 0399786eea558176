// The page's text: the heading, the caption, the legend and the side panel.

const MOST_MESSAGES_LISTED = 40;
const phaseRows = new Map();

function writeSummary(onPhase) {
  const { totals, size } = run;
  byId("title").textContent = run.title;
  byId("algorithm").textContent = run.algorithm + (tree.refined ? ", refined" : "");
  const counts = [
    counted(size.nodes, "node"),
    counted(size.links, "link"),
    counted(totals.receivers, "receiver"),
  ];
  byId("subtitle").textContent = [...counts, run.origin].filter(Boolean).join(" · ");

  const percent = (share, digits) => `${(100 * share).toFixed(digits)}%`;
  const tiles = [[totals.proven_optimal ? "Cost, proven optimal" : "Cost", figure(totals.cost)]];
  if (totals.gap && !totals.proven_optimal) tiles.push(["Gap to bound", percent(totals.gap, 2)]);
  if (totals.saving !== null) tiles.push(["Saving over shortest paths", percent(totals.saving, 1)]);
  tiles.push(["Rounds", figure(totals.rounds)], ["Messages", figure(totals.messages)]);
  tiles.push(["Bits", figure(totals.bits)]);
  byId("totals").append(...tiles.map((tile) => element("div", ...definitions([tile]))));

  const facts = run.facts.filter(([term]) => !["algorithm", "receivers", "cost"].includes(term));
  byId("facts").append(...definitions(facts.map(([term, text]) => [term, withRemark(text)])));
  byId("notes").append(...run.notes.map((note) => element("li", note)));
  byId("omissions").append(...run.omissions.map((note) => element("p", note)));

  for (const phase of phases.values()) {
    const button = element("button", phase.name);
    const cells = [button, figure(phase.rounds), figure(phase.messages)];
    const row = element("tr", ...cells.map((cell) => element("td", cell)));
    const first = steps.findIndex((step) => step.phase === phase.name);
    button.style.setProperty("--colour", phase.colour);
    button.disabled = first < 0;
    if (first >= 0) {
      row.className = "seekable";
      row.addEventListener("click", () => onPhase(first));
    }
    phaseRows.set(phase.name, row);
    byId("phases").tBodies[0].append(row);
  }
}

/** What follows a figure in brackets, or a link's count of messages, gets a line of its own. */
function withRemark(text) {
  const [, value, remark] =
    /^(.*) \((.*)\)$/s.exec(text) ?? /^(.*), (\S+ messages)$/s.exec(text) ?? [];
  return remark ? element("span", shortened(value, 160), element("small", remark)) : text;
}

function resultStory() {
  const title = "The multicast tree";
  if (tree.refined) return { title, text: "The protocol's tree, refined centrally." };
  if (tree.rerouted) return { title, text: "Rerouted centrally to meet the delay bound." };
  if (tree.overlay)
    return { title, text: "The protocol's tunnels, laid on links centrally." };
  return { title, text: "As the nodes themselves hold it when the protocol ends." };
}

function legendOf(phase) {
  const entries = [
    ["source", "source"],
    [phase ? "member" : "receiver", "receiver"],
  ];
  const add = (wanted, ...entry) => wanted && entries.push(entry);
  if (byId("show-load").checked) {
    entries[1][0] = "receiver";
    add(true, "load", `messages over the whole run, up to ${figure(heaviestLoad)}`);
  } else if (phase) {
    add(phase.name === "bfs", "scaffold", "BFS tree");
    add(phase.groups, "groups", `${phase.groups}s`);
    add(
      ["merge", "ghs"].includes(phase.name) && !run.keepsCells,
      "scaffold",
      "path within a cell, not yet joined",
    );
    add(phase.name === "pipeline", "bridge", "bridge");
    add(!phase.groups && phase.name !== "bfs", "tree", "tree so far");
    add(SETTLING_PHASES.includes(phase.name), "scaffold", "not settled");
    add(["prune", "orient"].includes(phase.name), "pruned", "pruned");
  } else {
    add(true, "tree", "tree");
    add(tree.dropped.length, "pruned", "only in the protocol's own tree");
  }
  add(phase, "message", "message");
  add(barredLines.length, "barred", "ruled out");
  return entries.map(([className, text]) => Object.assign(element("li", text), { className }));
}

function writeStep(index) {
  const step = steps[index];
  const phase = step && phases.get(step.phase);
  const story = phase ?? resultStory();
  byId("story-title").textContent = story.title;
  byId("story-text").textContent = story.text;
  byId("legend").replaceChildren(...legendOf(phase));
  for (const [name, row] of phaseRows) row.classList.toggle("current", name === step?.phase);
  byId("traffic").hidden = !step;
  byId("result").hidden = Boolean(step);

  const total = figure(run.totals.rounds);
  const clock = step ? `${roundsOf(step)} of ${total}` : `Done after ${total} rounds`;
  byId("clock").textContent = clock;
  byId("so-far").textContent = step ? `${counted(step.sentSoFar, "message")} so far` : "";
  byId("scrub").setAttribute("aria-valuetext", clock);
  if (step) writeTraffic(step);
}

function writeTraffic(step) {
  byId("traffic-title").textContent = `${roundsOf(step)}: ${counted(step.messages, "message")}`;
  byId("kinds").textContent = step.kinds.map(([kind, n]) => `${figure(n)} ${kind}`).join(" · ");
  const items = step.payloads.slice(0, MOST_MESSAGES_LISTED).map((payload, at) => {
    const [sender, receiver] = step.shown.slice(2 * at, 2 * at + 2).map(nameOf);
    return element("li", sender, " → ", receiver, element("code", payload));
  });
  const more = step.payloads.length - items.length;
  if (more) items.push(element("li", `and ${figure(more)} more; hover over a link for its own`));
  byId("messages").replaceChildren(...items);
}
