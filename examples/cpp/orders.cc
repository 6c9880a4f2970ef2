// Stores an order and queues its shipping in one transaction, then does the job.
//
//   cmake -B build && cmake --build build && build/orders [HOST:PORT]
#include <coppice/keyspace.h>
#include <coppice/queue.h>

#include <cstdlib>
#include <iostream>

using namespace coppice;

absl::Status Run(const client::ClientOptions& options) {
  const auto client = client::Client::Create(options);
  if (!client.ok()) return client.status();

  v1::TxnRequest order;
  v1::PutOperation& put = *order.add_operations()->mutable_put();
  put.set_key("order:7");
  put.set_value(R"({"total": 30})");
  v1::PushOperation& push = *order.add_operations()->mutable_push();
  push.set_queue("ship");
  push.mutable_job()->set_payload("order:7");
  if (const auto done = client->Txn(order); !done.ok()) return done.status();

  const client::Queue queue(*client, "ship");
  const auto leased = queue.Lease();
  if (!leased.ok() || !*leased) return leased.status();
  const v1::Job& job = **leased;
  const auto value = client::Keyspace(*client).Get(job.payload());
  if (!value.ok() || !*value) return value.status();
  std::cout << "shipping " << job.payload() << ' ' << **value << '\n';
  return queue.Ack(job).status();
}

int main(int argc, char** argv) {
  client::ClientOptions options;
  if (argc > 1) options.address = argv[1];
  if (const char* token = std::getenv("COPPICE_TOKEN")) options.token = token;
  const absl::Status status = Run(options);
  if (!status.ok()) std::cerr << status << '\n';
  return status.ok() ? 0 : 1;
}
