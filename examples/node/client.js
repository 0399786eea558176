// A Treecast client in Node, made from the files in proto/ and nothing else.
//
//     npm install && node client.js [HOST:PORT]
//
// It stores a network, computes a tree, waits for a submitted run, and follows a group through a
// link failure. TREECAST_TOKEN is sent as its bearer token.

import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

import grpc from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";

const files = ["topology", "tree", "group"].map((name) => `treecast/v1/${name}_service.proto`);
const includeDirs = [fileURLToPath(new URL("../../proto", import.meta.url))];
// No `defaults`: an optional field that is unset, such as a link's cost, must stay unset.
const definition = loadSync(files, { includeDirs, longs: Number, enums: String, arrays: true });
const { v1 } = grpc.loadPackageDefinition(definition).treecast;

const address = process.argv[2] ?? "127.0.0.1:50051";
const metadata = new grpc.Metadata();
if (process.env.TREECAST_TOKEN) {
  metadata.set("authorization", `Bearer ${process.env.TREECAST_TOKEN}`);
}
const [topologies, trees, groups] = [v1.TopologyService, v1.TreeService, v1.GroupService].map(
  (Service) => new Service(address, grpc.credentials.createInsecure()),
);
const call = (client, method, request) => promisify(client[method]).call(client, request, metadata);
const drawn = (links) => links.map(({ parent, child }) => `${parent}>${child}`).join(" ");

const links = [
  { tail: "a", head: "b", cost: 1 },
  { tail: "b", head: "c", cost: 2.5 },
  { tail: "a", head: "c", cost: 4 },
];
const { name: topology } = await call(topologies, "CreateTopology", {
  topology: { graph: { links } },
});

const { tree } = await call(trees, "ComputeTree", { topology, source: "a", receivers: ["c"] });
console.log(`tree ${drawn(tree.links)}: cost ${tree.cost}, ${tree.messages} messages`);

try {
  await call(trees, "ComputeTree", { topology, source: "z" });
} catch (error) {
  console.log(`${grpc.status[error.code]}: ${error.details}`);
}

const computation = { topology, source: "b", broadcast: true };
const submitted = await call(trees, "SubmitRun", { computation });
for await (const run of trees.WatchRun({ name: submitted.name }, metadata)) {
  if (run.endTime) console.log(`${run.state}: cost ${run.tree.cost}`);
}

const { name } = await call(groups, "CreateGroup", {
  group: { topology, address: "239.1.1.1", source: { node: "a" }, receivers: [{ node: "c" }] },
});
for await (const { revision } of groups.WatchGroup({ name, afterRevision: 0 }, metadata)) {
  console.log(`revision ${revision.revision}: ${drawn(revision.links) || "empty"}`);
  if (revision.revision === 1) {
    const changes = [{ linkDown: { tail: "a", head: "b" } }];
    await call(topologies, "UpdateTopology", { name: topology, changes });
  } else if (revision.revision === 2) {
    await call(groups, "DeleteGroup", { name });
  }
}
await call(topologies, "DeleteTopology", { name: topology });
