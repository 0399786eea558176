// A timeline's data, and the state of its network at any moment.

const { changes, messages, what: Subject } = run;
const members = [tree.source, ...tree.receivers];
const isMember = new Set();
/** For each node that accepts the stream from a neighbour that sends it: the line between them. */
const ways = new Map();
const fed = new Set();
/** The receivers at which no packets arrive. They lag behind `fed` by the stream's travel. */
const dark = new Set();
const downNodes = new Set();
const downLinks = new Map();
let applied = 0;

function forget() {
  for (const state of [isMember, ways, fed, dark, downNodes, downLinks]) state.clear();
  isMember.add(tree.source);
  applied = 0;
}

/** A change is five numbers: the step from which it holds, its time, what, to which, and a value. */
function moveTo(step, time) {
  const due = (at) => changes[at] < step || (changes[at] === step && changes[at + 1] <= time);
  if (!applied || !due(applied - 5)) forget();
  const toggle = (set, item, on) => (on ? set.add(item) : set.delete(item));
  for (; applied < changes.length && due(applied); applied += 5) {
    const [what, target, value] = changes.slice(applied + 2, applied + 5);
    if (what === Subject.MEMBER) toggle(isMember, target, value);
    else if (what === Subject.FED) toggle(fed, target, value);
    else if (what === Subject.DARK) toggle(dark, target, value);
    else if (what === Subject.NODE_DOWN) toggle(downNodes, target, value);
    else {
      const state = what === Subject.UPLINK ? ways : downLinks;
      if (value === NONE) state.delete(target);
      else state.set(target, value);
    }
  }
  tree.branches = [...ways.values()].flatMap(endsOf);
}

/** Calls `visit(from, to, role, share)` for the messages of this step that have left by then. */
function eachMessage(step, time, visit) {
  const { from, until } = steps[step];
  for (let at = 0; at < messages.length && messages[at] <= time; at += 5) {
    const [leaves, delay] = [messages[at], messages[at + 1]];
    if (leaves + delay < from) continue;
    // A message that is too quick to be seen is drawn for a little longer.
    const share = (time - leaves) / Math.max(delay, (until - from) / 60);
    visit(messages[at + 2], messages[at + 3], messages[at + 4], share);
  }
}
