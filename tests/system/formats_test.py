"""The stored samples of every file format open whole, and take writes."""

import json
import shutil
import unittest

from support import ROOT, Server, TestCase, wait_until

SAMPLES = sorted(path for path in (ROOT / "tests/formats").iterdir() if path.is_dir())


def contents(server):
    found = server.json("keyspace", "list")
    for keyspace in ("default", "before", "trial", "sparse", "empty"):
        wait_until(lambda: "building" not in server.cli("index", "list", "-k", keyspace))
        found += server.json("export", "-k", keyspace) + server.json("index", "list", "-k", keyspace)
    for queue in server.json("queue", "list"):
        queue.pop("oldest_age_seconds", None)
        found.append(queue)
        for state in ("ready", "delayed", "leased", "dead"):
            if queue[state]:
                found += server.json("queue", "peek", queue["name"], "--state", state)
    return found


class Formats(TestCase):
    def check(self, sample, *flags):
        server = Server(self, *flags)
        expected = (sample / "expected.jsonl").read_text().splitlines()
        self.assertEqual(contents(server), list(map(json.loads, expected)), sample)
        return server

    def test_data_directories(self):
        self.assertGreaterEqual(len(SAMPLES), 3)
        for sample in SAMPLES:
            data = shutil.copytree(sample / "data", self.directory() / "data")
            server = self.check(sample, "--data-dir", data)
            server.cli("txn", "-", input="put new 1\nqueue push new job\n")
            written = contents(server)
            server.stop()
            self.assertEqual(contents(Server(self, "--data-dir", data)), written)

    def test_backups(self):
        for sample in SAMPLES:
            self.check(sample, "--restore", sample / "backup")


if __name__ == "__main__":
    unittest.main()
