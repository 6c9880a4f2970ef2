"""A client generated from the protos, in another language, against the real server."""

import csv
import importlib
import json
import os
import pathlib
import shutil
import sys
import tempfile
import unittest

import grpc
from google.protobuf import descriptor_pb2, descriptor_pool
from support import ROOT, Server, TestCase, run

PROTOS = ROOT / "proto"
STANDARD = pathlib.Path(os.environ["STANDARD_PROTOS"]) / "grpc"


def generate(directory):
    def protoc(root, files):
        run("protoc", f"-I{root}", f"--python_out={directory}", f"--grpc_out={directory}",
            f"--plugin=protoc-gen-grpc={shutil.which('grpc_python_plugin')}", *files)

    protoc(PROTOS, PROTOS.glob("coppice/v1/*.proto"))
    # From their own folders, so that they do not land in the grpc package.
    for folder in ("health/v1", "reflection/v1alpha"):
        protoc(STANDARD / folder, (STANDARD / folder).glob("*.proto"))
    sys.path.insert(0, directory)


class PythonClient(TestCase):
    @classmethod
    def setUpClass(cls):
        generate(cls.enterClassContext(tempfile.TemporaryDirectory()))

    def setUp(self):
        self.server = Server(self)
        self.channel = self.server.channel()

    def service(self, module, name):
        stub = getattr(importlib.import_module(f"{module}_pb2_grpc"), f"{name}Stub")
        return stub(self.channel), importlib.import_module(f"{module}_pb2")

    def test_a_snapshot_of_the_ieee_registry_outlives_its_keys(self):
        kv, pb = self.service("coppice.v1.kv", "Kv")
        keyspaces, keyspaces_pb = self.service("coppice.v1.keyspaces", "Keyspaces")
        with open("/usr/share/ieee-data/oui.csv", encoding="utf-8", newline="") as file:
            rows = [(row["Assignment"].encode(), json.dumps(row, ensure_ascii=False).encode())
                    for row in csv.DictReader(file)]
        expected = sorted(dict(rows).items())
        self.assertEqual((len(rows), len(expected)), (32530, 32527))

        batches = (
            pb.PipelineRequest(
                operations=[{"put": {"key": key, "value": value}} for key, value in rows[i:i + 500]])
            for i in range(0, len(rows), 500))
        results = [result for answer in kv.Pipeline(batches) for result in answer.results]
        self.assertEqual([result.put.revision for result in results], list(range(1, 32531)))

        def scan(**fields):
            pages = kv.Scan(pb.ScanRequest(**fields))
            return [(entry.key, entry.value) for page in pages for entry in page.entries]

        self.assertEqual(kv.Get(pb.GetRequest(key=b"5885E9")).entry.value, dict(rows)[b"5885E9"])
        self.assertEqual(scan(range={"prefix": b"58"}),
                         [row for row in expected if row[0].startswith(b"58")])
        keyspaces.Snapshot(keyspaces_pb.SnapshotRequest(name="before"))
        self.assertEqual(kv.DeleteRange(pb.DeleteRangeRequest(range={})).deleted, 32527)
        self.assertEqual(scan(), [])
        self.assertEqual(scan(keyspace="before"), expected)

    def test_health_follows_the_server_to_its_end(self):
        health, pb = self.service("health", "Health")
        status = pb.HealthCheckResponse
        self.assertEqual(health.Check(pb.HealthCheckRequest(service="coppice.v1.Kv")).status,
                         status.SERVING)
        with self.assertRaises(grpc.RpcError) as unknown:
            health.Check(pb.HealthCheckRequest(service="nothing"))
        self.assertEqual(unknown.exception.code(), grpc.StatusCode.NOT_FOUND)

        changes = health.Watch(pb.HealthCheckRequest())
        self.assertEqual(next(changes).status, status.SERVING)
        self.server.process.terminate()
        self.assertEqual(next(changes).status, status.NOT_SERVING)
        self.assertEqual(self.server.process.wait(), 0)

    def test_reflection_describes_every_service_with_its_imports(self):
        reflection, pb = self.service("reflection", "ServerReflection")

        def ask(**fields):
            return next(reflection.ServerReflectionInfo(iter([pb.ServerReflectionRequest(**fields)])))

        names = [service.name for service in ask(list_services="").list_services_response.service]
        self.assertIn("coppice.v1.Kv", names)
        for name in names:
            blobs = ask(file_containing_symbol=name).file_descriptor_response.file_descriptor_proto
            files = {file.name: file for file in map(descriptor_pb2.FileDescriptorProto.FromString, blobs)}
            pool = descriptor_pool.DescriptorPool()

            def add(file):
                for dependency in file.dependency:
                    add(files[dependency])
                pool.Add(file)

            add(next(iter(files.values())))
            self.assertTrue(pool.FindServiceByName(name).methods)
        self.assertEqual(ask(file_containing_symbol="nothing").error_response.error_code, 5)


if __name__ == "__main__":
    unittest.main()
