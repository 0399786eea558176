// Draws and plays a timeline, one event at a time.

const EVENT_MS = 4500;
/** The share of an event's replay for which its first and last moments are held. */
const HOLD = 0.12;
const ROLES = ["search", "news", "ink"];
const canvas = byId("map");
const player = { step: 0, progress: 1, playing: false, scheduled: false, lastTick: 0, written: -1 };
const milliseconds = (time) => (time === null ? "not restored" : figure(+time.toFixed(1)));

/** An outage is often a small part of the time to settle, so it gets at least half the replay. */
function timeAt({ from, until, restored }, progress) {
  const share = clamp((progress - HOLD) / (1 - 2 * HOLD), 0, 1);
  const middle = restored > from ? Math.min(restored, (from + until) / 2) : (from + until) / 2;
  if (share === 1) return until;
  return share < 0.5 ? from + 2 * share * (middle - from) : until - 2 * (1 - share) * (until - middle);
}

function drawCrosses(context, points, size) {
  context.beginPath();
  for (const [x, y] of points) {
    for (const tilt of [size, -size]) {
      context.moveTo(x - size, y - tilt);
      context.lineTo(x + size, y + tilt);
    }
  }
  for (const [strokeStyle, lineWidth] of [
    [theme.ground, 6],
    [theme.pruned, 3],
  ]) {
    Object.assign(context, { strokeStyle, lineWidth, lineCap: "round" }).stroke();
  }
}

/** Marks the link that the event is about, from end to end. */
function drawBand(context, ends, width) {
  context.beginPath();
  view.eachStroke(...ends, (x, y, across, down) => {
    context.moveTo(x, y);
    context.lineTo(x + across, y + down);
  });
  for (const [strokeStyle, lineWidth] of [
    [theme.source, width + 4],
    [theme.ground, width],
  ]) {
    Object.assign(context, { strokeStyle, lineWidth, lineCap: "round" }).stroke();
  }
  Object.assign(context, { strokeStyle: theme.link, lineWidth: 1.3 }).stroke();
}

function draw(time) {
  const context = freshContext(canvas, view.width, view.height);
  const size = view.markSize;
  strokeLines(context, range(lineCount), theme.link, view.thinned(0.55 + 0.75 * size));
  fillNodes(context, range(nodeCount), theme.node, 0.2 + 3 * size);

  const visited = ROLES.map(() => new Set());
  const flying = ROLES.map(() => []);
  eachMessage(player.step, time, (from, to, role, share) => {
    if (share >= 1) visited[role].add(to);
    else if (player.progress > HOLD && player.progress < 1) {
      flying[role].push(view.along(from, to, share));
    }
  });
  context.globalAlpha = 0.3;
  for (const role of [1, 0]) fillNodes(context, visited[role], theme[ROLES[role]], 1 + 10 * size);
  context.globalAlpha = 1;

  const { focus } = steps[player.step];
  if (focus.length > 1) drawBand(context, focus, 9 + 6 * size);

  const linesOf = (lit) => [...ways].filter(([node]) => fed.has(node) === lit).map(([, l]) => l);
  strokeLines(context, linesOf(true), theme.tree, 1.3 + 2.1 * size);
  strokeLines(context, linesOf(false), theme.pruned, 1.3 + 1.6 * size, [5, 6]);
  const receivers = [...isMember].filter((node) => node !== tree.source);
  for (const lit of [true, false]) {
    const chosen = receivers.filter((node) => (dark.has(node) || downNodes.has(node)) !== lit);
    fillNodes(context, chosen, lit ? theme.ink : theme.pruned, memberRadius(), theme.ground);
  }
  drawSource(context, theme.ground);

  const middleOf = (line) => view.along(...endsOf(line), 0.5);
  const placeOf = (node) => [view.x(node), view.y(node)];
  const failed = [...[...downLinks.values()].map(middleOf), ...[...downNodes].map(placeOf)];
  drawCrosses(context, failed, 3 + 3 * size);
  const keepClear = failed.map(([x, y]) => boxAround(x, y, 6 + 3 * size));
  if (focus.length === 1) {
    context.beginPath();
    context.arc(...placeOf(focus[0]), 16, 0, 2 * Math.PI);
    Object.assign(context, { strokeStyle: theme.source, lineWidth: 1.5 }).stroke();
  }
  if (run.seat !== null) {
    const [x, y] = placeOf(run.seat);
    const half = memberRadius(run.seat) + 3;
    Object.assign(context, { strokeStyle: theme.news, lineWidth: 3 });
    context.strokeRect(x - half, y - half, 2 * half, 2 * half);
    keepClear.push(boxAround(x, y, half + 1));
  }

  flying.forEach((arrows, role) => {
    context.beginPath();
    for (const arrow of arrows) addArrow(context, arrow, 2 + 3.5 * size);
    Object.assign(context, { fillStyle: theme[ROLES[role]] }).fill();
  });
  if (byId("show-names").checked) drawLabels(context, keepClear, [...focus, run.seat ?? tree.source]);
}

function writeEvent(step) {
  const outages = step.outages.map(([node, time]) =>
    element("small", nameOf(node), `: ${milliseconds(time)}`),
  );
  const rows = step.facts.map(([term, value]) => [term, value]);
  if (outages.length) rows.push(["outages, ms", element("span", ...outages)]);
  byId("facts").replaceChildren(...definitions(rows));
  byId("story-title").textContent = shortened(step.title, 160);
  byId("story-text").textContent = step.story;
  const table = byId("events").tBodies[0];
  table.querySelector(".current")?.classList.remove("current");
  const row = table.rows[player.step];
  row.classList.add("current");
  const list = byId("event-list");
  list.scrollTop = clamp(list.scrollTop, row.offsetTop - list.clientHeight + 60, row.offsetTop);
}

function tick() {
  const now = performance.now();
  if (player.playing) {
    const elapsed = Math.min(now - player.lastTick, 250) * Number(byId("speed").value);
    const { from, until } = steps[player.step];
    player.progress += elapsed / (until > from ? EVENT_MS : EVENT_MS / 5);
    if (player.progress >= 1 && player.step + 1 < steps.length) {
      Object.assign(player, { step: player.step + 1, progress: 0 });
    } else if (player.progress >= 1) Object.assign(player, { progress: 1, playing: false });
  }
  Object.assign(player, { lastTick: now, scheduled: false });
  const step = steps[player.step];
  const time = timeAt(step, player.progress);
  moveTo(player.step, time);
  draw(time);
  if (player.written !== player.step) writeEvent(steps[(player.written = player.step)]);
  byId("clock").textContent = `+${milliseconds(time - step.from)} ms`;
  byId("so-far").textContent = `${counted(dark.size, "receiver")} without the stream`;
  byId("seek").value = player.progress;
  byId("play").classList.toggle("playing", player.playing);
  const word = player.playing ? "Pause" : "Play";
  if (byId("play-word").textContent !== word) byId("play-word").textContent = word;
  if (player.playing) refresh();
}

function refresh() {
  if (!player.scheduled) requestAnimationFrame(tick);
  player.scheduled = true;
}

function seek(step, progress, playing = false) {
  Object.assign(player, { step: clamp(step, 0, steps.length - 1), progress, playing });
  player.lastTick = performance.now();
  refresh();
}

function toggle() {
  const atEnd = player.step === steps.length - 1 && player.progress === 1;
  if (atEnd) seek(1, 0, true);
  else seek(player.step, player.progress, !player.playing);
}

function writeSummary() {
  if (run.seat === null) byId("seat").remove();
  byId("title").textContent = run.title;
  byId("algorithm").textContent = run.strategy;
  byId("subtitle").textContent = run.subtitle;
  const totals = run.totals.map((row) => element("div", ...definitions([row])));
  byId("totals").replaceChildren(...totals);
  byId("omissions").replaceChildren(...run.omissions.map((text) => element("p", text)));
  byId("notes").replaceChildren(...run.notes.map((text) => element("li", text)));
  steps.forEach((step, index) => {
    const button = element("button", element("bdi", shortened(step.title, 80)));
    const failure = step.outages.length && !step.title.includes(" join ");
    button.style.setProperty("--colour", failure ? "var(--pruned)" : "var(--node)");
    const outage = step.outages.length ? milliseconds(step.outages[0][1]) : "";
    const row = element("tr", ...[button, figure(step.messages), outage].map((c) => element("td", c)));
    row.className = "seekable";
    row.addEventListener("click", () => seek(index, 0, true));
    byId("events").tBodies[0].append(row);
  });
}

/** `#event=3` opens the page just after that event has struck. */
function followAddress() {
  const event = /^#event=(\d+)$/.exec(location.hash)?.[1];
  seek(Number(event ?? 0), event ? 0 : 1);
}

function layOut() {
  readTheme();
  view.resize(canvas.clientWidth, canvas.clientHeight);
}

const on = (id, type, listener) => byId(id).addEventListener(type, listener);
view.onChange = refresh;
listenForGestures(canvas);
on("zoom-in", "click", () => view.zoom(1.6));
on("zoom-out", "click", () => view.zoom(1 / 1.6));
on("fit", "click", () => view.fit());
on("show-names", "change", refresh);
on("play", "click", toggle);
on("back", "click", () => seek(player.step - 1, 0));
on("forward", "click", () => seek(player.step + 1, 0));
on("seek", "input", (event) => seek(player.step, Number(event.target.value)));
document.addEventListener("keydown", (event) => {
  if (event.target.matches("button, input, select") || event.altKey || event.metaKey) return;
  const move = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (event.key === " ") toggle();
  else if (move) seek(player.step + move, 0);
  else return;
  event.preventDefault();
});
addEventListener("hashchange", followAddress);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", layOut);
writeSummary();
followAddress();
layOut();
new ResizeObserver(layOut).observe(byId("viewport"));
