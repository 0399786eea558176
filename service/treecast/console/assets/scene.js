// What the report's scripts draw. Here it changes, with the topology and with what is chosen.

let nodes, lines, labels, nodeCount, lineCount;
/** A node's place in the drawing by its ID, and a line's number by its ends. */
let places, lineNumbers;
/** The chosen group's tree, and the nodes whose names come first. */
let tree, members, isMember, ways;

const NO_DRAWING = {
  nodes: { ids: [], labels: null, x: [], y: [], wrap: null, spacing: 1, hosts: [] },
  lines: { ends: [] },
};
const endsKey = (one, other) => Math.min(one, other) * nodeCount + Math.max(one, other);

function setDrawing(drawing) {
  ({ nodes, lines } = drawing);
  labels = nodes.labels ?? nodes.ids;
  [nodeCount, lineCount] = [nodes.ids.length, lines.ends.length / 2];
  places = new Map(nodes.ids.map((id, place) => [id, place]));
  lineNumbers = new Map(range(lineCount).map((line) => [endsKey(...endsOf(line)), line]));
}

/** The places of those of these nodes that are drawn. */
const placesOf = (ids) => ids.map((id) => places.get(id)).filter((place) => place !== undefined);

/** From IDs in pairs to places in pairs. An old revision may cross a link that is gone. */
function drawnPairs(ids) {
  const pairs = [];
  eachPair(ids, (one, other) => {
    const ends = placesOf([one, other]);
    if (ends.length === 2 && lineNumbers.has(endsKey(...ends))) pairs.push(...ends);
  });
  return pairs;
}

function linesOf(pairs) {
  const found = [];
  eachPair(pairs, (one, other) => found.push(lineNumbers.get(endsKey(one, other))));
  return found;
}

function setMembers(named, source = NONE, branches = []) {
  tree = { source, branches };
  members = source === NONE ? named : [source, ...named];
  isMember = new Set(members);
  ways = new Set(branches);
}

setDrawing(NO_DRAWING);
setMembers([]);
