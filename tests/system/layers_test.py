"""An include that runs against the layers fails the build."""

import shutil
import subprocess
import unittest

from support import BUILD, ROOT, TestCase


class Layers(TestCase):
    def setUp(self):
        self.copy = self.directory()
        for folder in ("client", "scheduler", "server", "storage", "tests/support"):
            shutil.copytree(ROOT / folder, self.copy / folder)

    def check(self):
        """What the build's check says of the copy, which is nothing if it passes."""
        result = subprocess.run(
            ["cmake", f"-DROOT={self.copy}", f"-DRULES={BUILD}/layers.txt",
             "-P", ROOT / "cmake/CheckLayers.cmake"], capture_output=True, text=True)
        self.assertEqual(result.returncode != 0, result.stderr != "")
        return " ".join(result.stderr.split())

    def plant(self, path, line):
        file = self.copy / path
        file.parent.mkdir(exist_ok=True)
        with file.open("a") as text:
            text.write(line + "\n")

    def test_includes_that_run_down_pass(self):
        self.plant("storage/disk/log/planted.h", '#include "scheduler/combiner.h"')
        self.plant("server/http/planted.h", '#include "storage/base/types.h"')
        self.assertEqual(self.check(), "")

    def test_each_include_that_runs_up_or_sideways_is_named(self):
        planted = {
            "scheduler/combiner.h": "storage/base/types.h",
            "storage/structures/ctrie/ctrie.h": "storage/base/limits.h",
            "storage/state/keyspace/view.h": "storage/commit/draft.h",
            "storage/commit/store.h": "storage/watch/dispatcher.h",
            "storage/operations/queues/lease.h": "storage/database.h",
            "storage/query/new_folder/new_file.cc": "storage/disk/recovery.h",
            "storage/database.cc": "tests/support/leak_check.h",
            "storage/durable_database.cc": "server/config/config.h",
            "server/http/metrics.cc": "server/grpc/routes.h",
            "server/redis/session.h": "server/app/flags.h",
            "client/cpp/client.cc": "storage/base/types.h",
        }
        for file, header in planted.items():
            self.plant(file, f'#include "{header}"')
        errors = self.check()
        for file, header in planted.items():
            self.assertIn(f"{file} includes {header}, but", errors)

    def test_no_spelling_gets_around_it(self):
        self.plant("storage/base/types.h", "#  include <storage/database.h>  // [a; b")
        self.plant("storage/base/types.h", "#include <storage/commit/log.h>")
        self.plant("storage/commit/log.h", '#include "../database.h"')
        self.plant("server/new_folder/new_file.h", "")
        errors = self.check()
        self.assertIn("storage/base/types.h includes storage/database.h, but", errors)
        self.assertIn("storage/base/types.h includes storage/commit/log.h, but", errors)
        self.assertIn("storage/commit/log.h includes ../database.h", errors)
        self.assertIn("server/new_folder/new_file.h is in no layer", errors)


if __name__ == "__main__":
    unittest.main()
