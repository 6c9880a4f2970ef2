// Stores an order and queues its shipping in one transaction, then does the job.
//
//   npm install && node orders.js [HOST:PORT] [FOLDER OF THE PROTOS]
import { promisify } from "node:util";

import grpc from "@grpc/grpc-js";
import loader from "@grpc/proto-loader";

const [address = "127.0.0.1:7450", protos = "../../proto"] = process.argv.slice(2);
const { Kv, Queues } = grpc.loadPackageDefinition(
  loader.loadSync(["coppice/v1/kv.proto", "coppice/v1/queues.proto"],
    { includeDirs: [protos], longs: String, arrays: true }),
).coppice.v1;

const [kv, queues] = [Kv, Queues].map((Service) => new Service(address, grpc.credentials.createInsecure()));
const metadata = new grpc.Metadata();
if (process.env.COPPICE_TOKEN) metadata.set("authorization", `Bearer ${process.env.COPPICE_TOKEN}`);
const call = (service, method, request) => promisify(service[method]).call(service, request, metadata);

// A string in a field of bytes would be read as Base64.
const key = Buffer.from("order:7");
await call(kv, "Txn", {
  operations: [
    { put: { key, value: Buffer.from('{"total": 30}') } },
    { push: { queue: "ship", job: { payload: key } } },
  ],
});

for (const job of (await call(queues, "Lease", { queue: "ship" })).jobs) {
  const { entry } = await call(kv, "Get", { key: job.payload });
  console.log(`shipping ${job.payload} ${entry.value}`);
  await call(queues, "Ack", { leases: [job.lease] });
}
