// The address of a view, and the pieces that lists and panels are made of. Names go in as text.

/** The view is all in the address, so each can be shared, and Back goes back. */
const address = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
const CHOICE = ["group", "revision", "receiver", "node", "peer", "port", "most"];

function addressWith(changes) {
  const fields = Object.entries({ ...address(), ...changes });
  return `#${new URLSearchParams(fields.filter(([, value]) => (value ?? "") !== ""))}`;
}

/** The address that chooses a group, a switch or a link, in place of what is chosen now. */
const choosing = (choice) =>
  addressWith(Object.fromEntries(CHOICE.map((field) => [field, choice[field]])));

/** `tag("a.row", {href}, ...children)`. Children may be nested, and empty ones are left out. */
function tag(name, ...content) {
  const [kind, ...classes] = name.split(".");
  const attributes = content[0]?.constructor === Object ? content.shift() : {};
  const made = element(kind, ...content.flat(Infinity).filter(Boolean));
  if (classes.length) made.className = classes.join(" ");
  for (const [key, value] of Object.entries(attributes)) {
    if (value) made.setAttribute(key, value);
  }
  return made;
}

/** Makes an element's children like these, keeping what is alike: focus, scroll and clicks last. */
function update(parent, ...content) {
  const wanted = [...tag("div", content).childNodes];
  // What has the focus is followed by its address, since a list may be in a new order.
  const focused = parent.contains(document.activeElement) && document.activeElement.hash;
  patchChildren(parent, wanted);
  if (focused && document.activeElement.hash !== focused) {
    const links = [...parent.querySelectorAll("a")];
    links.find((link) => link.hash === focused)?.focus({ preventScroll: true });
  }
}

function patchChildren(parent, wanted) {
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
  wanted.forEach((fresh, at) => {
    const old = parent.childNodes[at];
    if (!old) return parent.append(fresh);
    if (old.nodeName !== fresh.nodeName) return old.replaceWith(fresh);
    if (old.nodeType === Node.TEXT_NODE) return old.data === fresh.data || (old.data = fresh.data);
    for (const name of new Set([...old.getAttributeNames(), ...fresh.getAttributeNames()])) {
      const value = fresh.getAttribute(name);
      if (name === "open" || value === old.getAttribute(name)) continue;
      // The page's policy lets a style be set only through this property.
      if (name === "style") old.style.cssText = fresh.style.cssText;
      else if (value === null) old.removeAttribute(name);
      else old.setAttribute(name, value);
    }
    patchChildren(old, [...fresh.childNodes]);
  });
}

const named = (text) => element("bdi", shortened(text, 80));
const joined = (parts, between) =>
  parts.filter(Boolean).flatMap((part, at) => (at ? [between, part] : [part]));
const dotted = (...parts) => joined(parts, " · ");
const rounded = (value) => figure(Number(value.toPrecision(3)));
const percent = (share) => (share > 0 && share < 0.005 ? "<1%" : `${Math.round(100 * share)}%`);
const rate = (mbps) =>
  mbps >= 1000 ? `${rounded(mbps / 1000)} Gbit/s` : `${rounded(mbps)} Mbit/s`;
const FULL_SHARE = 0.9;

function moment(milliseconds) {
  const time = new Date(milliseconds);
  const today = time.toDateString() === new Date().toDateString();
  return time.toLocaleString("en-GB", {
    dateStyle: today ? undefined : "medium",
    timeStyle: "medium",
  });
}

const badge = {
  fault: (text) => tag("span.badge.fault", `✕ ${text}`),
  warning: (text) => tag("span.badge.warning", `! ${text}`),
  drained: () => tag("span.badge.warning", "‖ drained"),
  plain: (text) => tag("span.badge.plain", text),
};

function bar(share) {
  const filled = tag("i");
  filled.style.setProperty("--share", `${Math.min(100, 100 * share)}%`);
  return tag(share >= FULL_SHARE ? "div.bar.full" : "div.bar", filled);
}

const row = (href, current, title, mark, ...below) =>
  tag(
    href ? "a.row" : "div.row",
    { href, "aria-current": current },
    tag("span", title),
    mark || tag("span"),
    below,
  );
const heading = (title, count, name = "h3") =>
  tag(name, title, count !== undefined && tag("span", figure(count)));
const facts = (...rows) =>
  tag(
    "dl",
    definitions(
      rows.filter((fact) => fact?.[1]).map(([term, value]) => [term, tag("span", value)]),
    ),
  );
const command = (text) => tag("pre", text);

const MOST_ROWS = 5000;

/** Below a list that is cut short. `field` is the part of the address that says how long it is. */
function moreLink(shown, count, field) {
  if (shown >= count) return null;
  const of = count < Infinity ? ` of ${figure(count)}` : "";
  if (shown >= MOST_ROWS) return tag("p.muted", `These are the first ${figure(shown)}${of}.`);
  const href = addressWith({ [field]: Math.min(4 * shown, MOST_ROWS) });
  return tag("a.more", { href }, `${figure(shown)}${of} shown. Show more`);
}

function groupRow(group) {
  const mark = group.dark
    ? badge.fault(`${figure(group.dark)} of ${figure(group.receivers)} dark`)
    : group.unprotected
      ? badge.warning(`${figure(group.unprotected)} unprotected`)
      : badge.plain(counted(group.receivers, "receiver"));
  const about = dotted(
    group.address,
    named(group.source),
    group.bandwidth && rate(group.bandwidth),
  );
  const chosen = address().group === group.id;
  return row(choosing({ group: group.id }), chosen, tag("b", group.id), mark, tag("small", about));
}

function nodeRow(node) {
  const chosen = address().node === node.node && !address().peer;
  const about = dotted(
    node.host && "host",
    node.label !== node.node && `ID ${shortened(node.node, 20)}`,
  );
  return row(
    choosing(node),
    chosen,
    named(node.label),
    node.down ? badge.fault("down") : badge.plain(about),
  );
}

function linkMark({ state, share, trees }) {
  if (state !== "up") return state === "down" ? badge.fault("down") : badge.drained();
  if (share >= FULL_SHARE) return badge.warning(percent(share));
  return badge.plain(trees ? dotted(counted(trees, "tree"), share && percent(share)) : "idle");
}

/** One direction of a link, with what is reserved on it. */
function useRow(use, href = choosing(use)) {
  const limit = use.reservable !== null && ` of ${rate(use.reservable)}`;
  const amount = (use.reserved || limit) && [rate(use.reserved), limit || " reserved"];
  const mark =
    use.share === null
      ? null
      : badge[use.share >= FULL_SHARE ? "warning" : "plain"](percent(use.share));
  const about = tag("small", dotted(counted(use.trees, "tree"), amount));
  return row(
    href,
    false,
    joined(use.labels.map(named), " → "),
    mark,
    use.share !== null && bar(use.share),
    about,
  );
}
