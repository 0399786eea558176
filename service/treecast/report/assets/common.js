// The data of a run's or a timeline's page.

const run = JSON.parse(byId("data").textContent);
const { nodes, lines, tree, steps } = run;
const nodeCount = nodes.ids.length;
const lineCount = lines.ends.length / 2;
const labels = nodes.labels ?? nodes.ids;
