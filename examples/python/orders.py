"""Stores an order and queues its shipping in one transaction, then does the job.

First generate the client, here from a checkout; an installed Coppice has the protos in /usr/include:

    protoc -I ../../proto --python_out=. --grpc_out=. \\
        --plugin=protoc-gen-grpc=/usr/bin/grpc_python_plugin ../../proto/coppice/v1/*.proto
    python3 orders.py [HOST:PORT]
"""

import os
import sys

import grpc
from coppice.v1 import common_pb2, kv_pb2, kv_pb2_grpc, queues_pb2, queues_pb2_grpc


def main(address: str = "127.0.0.1:7450") -> None:
    token = os.environ.get("COPPICE_TOKEN")
    metadata = [("authorization", f"Bearer {token}")] if token else []
    with grpc.insecure_channel(address) as channel:
        kv = kv_pb2_grpc.KvStub(channel)
        queues = queues_pb2_grpc.QueuesStub(channel)

        put = kv_pb2.PutOperation(key=b"order:7", value=b'{"total": 30}')
        push = kv_pb2.PushOperation(queue="ship", job=common_pb2.NewJob(payload=b"order:7"))
        kv.Txn(kv_pb2.TxnRequest(operations=[{"put": put}, {"push": push}]), metadata=metadata)

        for job in queues.Lease(queues_pb2.LeaseRequest(queue="ship"), metadata=metadata).jobs:
            entry = kv.Get(kv_pb2.GetRequest(key=job.payload), metadata=metadata).entry
            print("shipping", job.payload.decode(), entry.value.decode())
            queues.Ack(queues_pb2.AckRequest(leases=[job.lease]), metadata=metadata)


if __name__ == "__main__":
    main(*sys.argv[1:])
