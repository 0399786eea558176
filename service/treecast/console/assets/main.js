// Asks the console for what the address names, again and again, and connects the controls.

const POLL_MS = 250;
const HIDDEN_POLL_MS = 5000;
const SLOW_MS = 4000;
/** How often to ask for what changes without the network's version doing so. */
const LIST_POLL_MS = 900;
const COLOURS = "fault warning full spare load-1 load-2 load-3 load-4".split(" ");

/** The latest answer to each path, or what went wrong with it. */
const [shown, errors] = [{}, {}];
/** For each path: the subject and query that it last asked for, when, and how long that took. */
const asked = {};
let confirmedAt = null;

/** For each path in view: its subject, the rest of its query, and what makes its answer old. */
function questions() {
  const { topology, find, rows, most, group, revision, node, peer, port } = address();
  const wanted = { topologies: [{}, {}, "time"] };
  if (chosenTab() === "runs") wanted.runs = [{ topology }, { rows }, "time"];
  if (!topology) return wanted;
  wanted.network = [{ topology }, {}, "always"];
  if (chosenTab() !== "runs") wanted[chosenTab()] = [{ topology }, { find, rows }, "version"];
  if (group) wanted.group = [{ topology, group }, { revision, rows: most }, "version"];
  else if (node) {
    const about = [{ topology, node, peer, port }, { rows: most }, "version"];
    wanted.place = about;
    // In this order, since the console asks the server one such question at a time.
    if (shown.place && !isDown(shown.place)) wanted["what-if"] = about;
    if (shown.place && (!wanted["what-if"] || shown["what-if"] || errors["what-if"]))
      wanted.users = about;
  }
  return wanted;
}

const asQuery = (...parts) =>
  String(
    new URLSearchParams(parts.flatMap(Object.entries).filter(([, value]) => value !== undefined)),
  );

/** Forgets the answers that are about something else now, and asks for those that are due. */
function askAll() {
  let forgot = false;
  for (let pass = 0; pass < 2; pass++) {
    const wanted = questions(); // Twice, since some questions depend on another's answer.
    for (const path of Object.keys(asked)) {
      if (wanted[path] && asQuery(wanted[path][0]) === asked[path].subject) continue;
      for (const record of [asked, shown, errors]) delete record[path];
      if (path === "network") useDrawing(NO_DRAWING, true);
      forgot = true;
    }
  }
  const now = performance.now();
  for (const [path, [subject, rest, ages]] of Object.entries(questions())) {
    const [last, query] = [asked[path], asQuery(subject, rest)];
    const version = shown.network?.version;
    if (last?.query === query) {
      if (last.took === undefined) continue;
      const waited = now - last.at - last.took;
      const due = {
        always: true,
        time: waited > Math.max(LIST_POLL_MS, 20 * last.took),
        // What is work for the server is asked less often, so that it keeps most of its time.
        version:
          (version !== last.version || (errors[path] && waited > LIST_POLL_MS)) &&
          waited > 3 * last.took - 300,
      };
      if (!due[ages]) continue;
    }
    ask(path, (asked[path] = { subject: asQuery(subject), query, version, at: now }));
  }
  if (forgot) render();
}

async function ask(path, question) {
  const { version: seen, etag } = (path === "network" && shown.network) || {};
  let answer;
  try {
    // Not relative to the page's own address, which may hold a login.
    const url = `${location.origin}${location.pathname}api/${path}?${question.query}&${asQuery({ seen, etag })}`;
    const response = await fetch(url, { signal: AbortSignal.timeout(90_000) });
    answer = await response.json();
  } catch {
    answer = { error: { code: "NO_CONSOLE", message: "" } };
  }
  if (asked[path] !== question) return;
  question.took = performance.now() - question.at;
  const unchanged = seen
    ? answer.version === seen
    : JSON.stringify(answer) === JSON.stringify(shown[path]);
  const hadError = errors[path];
  errors[path] = answer.error;
  if (path === "network" && !answer.error) confirmedAt = Date.now();
  if (unchanged && !hadError) return;
  if (answer.error) {
    if (!isOutage(answer.error)) delete shown[path];
    if (JSON.stringify(hadError) === JSON.stringify(answer.error)) return;
  } else if (!unchanged) {
    if (path === "network" && answer.etag !== etag)
      useDrawing(answer.drawing ?? NO_DRAWING, !nodeCount);
    shown[path] = answer;
  }
  if (path === "topologies" && shown.topologies?.length && !address().topology) {
    location.replace(addressWith({ topology: shown.topologies[0].id }));
  }
  render();
  if (path !== "network" || !answer.error) askAll();
}

function useDrawing(drawing, afresh) {
  setDrawing(drawing);
  measureDrawing();
  pointAt(null);
  if (nodeCount && (afresh || view.fitted)) view.fit();
}

function render() {
  const { topology = "", find = "", group } = address();
  const known = shown.topologies ?? [];
  const choices =
    topology && !known.some(({ id }) => id === topology) ? [{ id: topology }, ...known] : known;
  update(
    byId("topology"),
    choices.map(({ id }) => tag("option", { value: id }, id)),
  );
  Object.assign(byId("topology"), { value: topology, hidden: !choices.length });
  update(byId("totals"), totalsOf(shown.network));
  update(byId("tabs"), tabsOf());
  const { hint } = TABS[chosenTab()];
  Object.assign(byId("find"), { hidden: !hint, placeholder: hint });
  if (byId("find").value !== find) byId("find").value = find;
  update(byId("list"), listOf(shown));
  update(byId("panel"), panelOf(shown, errors));
  const advice = adviceOf(shown, errors);
  byId("advice").hidden = !advice;
  update(byId("advice"), advice);
  const dark = shown.network?.dark ? `(${figure(shown.network.dark)} dark) ` : "";
  document.title = dark + dotted(group, topology, "Treecast").join("");
  map.show(shown);
  renderStatus();
}

function renderStatus() {
  const path = address().topology ? "network" : "topologies";
  const isSlow = asked[path]?.took === undefined && performance.now() - asked[path]?.at > SLOW_MS;
  const outage = errors[path] && isOutage(errors[path]) ? errors[path] : isSlow && { code: "SLOW" };
  document.body.classList.toggle("is-stale", Boolean(outage));
  byId("outage").hidden = !outage;
  const [status, advice] = outage
    ? outageWords(outage)
    : [shown[path] || errors[path] ? "Live" : "Connecting"];
  update(byId("status"), status);
  if (!outage) return;
  const age = shown.network && ` What you see is as of ${moment(confirmedAt)}.`;
  update(
    byId("outage"),
    tag("b", advice),
    age,
    " This page keeps trying.",
    outage.message && tag("small", outage.message),
  );
}

function pointAt(event) {
  const thing = event && shown.network?.conditions ? thingAt(event.offsetX, event.offsetY) : null;
  const tip = byId("tip");
  map.pointed = thing;
  map.canvas.classList.toggle("pointing", Boolean(thing));
  map.redraw(false);
  tip.hidden = !thing;
  if (!thing) return;
  update(tip, describePointed(thing));
  tip.style.left = `${Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 8)}px`;
  tip.style.top = `${Math.min(event.clientY + 14, innerHeight - tip.offsetHeight - 8)}px`;
}

function chooseAt(event) {
  pointAt(event);
  const { node, line } = map.pointed ?? {};
  const [near, far] = (line === undefined ? [node] : endsOf(line)).map((place) => nodes.ids[place]);
  if (map.pointed) location.hash = choosing({ node: near, peer: far });
}

function onKey(event) {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches("select")) return;
  const typing = event.target === byId("find");
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  const within = event.target.closest("nav, #panel");
  if (event.key === "/" && !typing) byId("find").focus();
  else if (event.key === "Escape" && !(typing && event.target.value)) location.hash = choosing({});
  else if (event.key === "Enter" && typing) byId("list").querySelector("a")?.click();
  else if (event.key === "ArrowRight" && event.target.matches("#list a")) byId("panel").focus();
  else if (event.key === "ArrowLeft" && within === byId("panel")) {
    (byId("list").querySelector("[aria-current]") ?? byId("list").querySelector("a"))?.focus();
  } else if (step && within) {
    const stops = [...within.querySelectorAll("#find, a.row, a.more, summary")].filter((one) =>
      one.checkVisibility(),
    );
    stops[stops.indexOf(event.target) + step]?.focus();
  } else return;
  event.preventDefault();
}

function layOut() {
  readTheme();
  const style = getComputedStyle(document.documentElement);
  for (const name of COLOURS) theme[name] = style.getPropertyValue(`--${name}`).trim();
  const size = { width: map.canvas.clientWidth, height: map.canvas.clientHeight };
  if (nodeCount) view.resize(size.width, size.height);
  else Object.assign(view, size);
}

function followAddress() {
  askAll();
  render();
}

function poll() {
  askAll();
  renderStatus();
  clearTimeout(poll.timer);
  poll.timer = setTimeout(poll, document.hidden ? HIDDEN_POLL_MS : POLL_MS);
}

const on = (id, type, listener) => byId(id).addEventListener(type, listener);
let pressedAt = [0, 0];

view.onChange = () => {
  pointAt(null);
  map.redraw();
};
listenForGestures(map.canvas);
on("map", "pointerdown", (event) => (pressedAt = [event.clientX, event.clientY]));
on("map", "pointermove", (event) => event.buttons || pointAt(event));
on("map", "pointerleave", () => pointAt(null));
on("map", "click", (event) => {
  if (Math.hypot(event.clientX - pressedAt[0], event.clientY - pressedAt[1]) < 5) chooseAt(event);
});
on("zoom-in", "click", () => view.zoom(1.6));
on("zoom-out", "click", () => view.zoom(1 / 1.6));
on("fit", "click", () => view.fit());
on(
  "topology",
  "change",
  ({ target }) => (location.hash = new URLSearchParams({ topology: target.value })),
);
on("find", "input", ({ target }) => {
  history.replaceState(null, "", addressWith({ find: target.value, rows: "" }));
  followAddress();
});
document.addEventListener("keydown", onKey);
document.addEventListener("visibilitychange", poll);
addEventListener("hashchange", ({ oldURL }) => {
  const before = new URLSearchParams(new URL(oldURL).hash.slice(1));
  if (["group", "node", "peer"].some((field) => before.get(field) !== (address()[field] ?? null))) {
    byId("panel").scrollTop = 0;
  }
  followAddress();
});
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", layOut);
layOut();
new ResizeObserver(layOut).observe(byId("viewport"));
render();
poll();
