"""What `cmake --install` gives, used from outside the checkout: the examples, manuals and completions."""

import pathlib
import shutil
import sys
import tempfile
import unittest

from support import BUILD, ENVIRONMENT, Server, TestCase, run


class Installed(TestCase):
    @classmethod
    def setUpClass(cls):
        cls.prefix = pathlib.Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        run("cmake", "--install", BUILD, "--prefix", cls.prefix)
        cls.protos = cls.prefix / "include"

    def example(self, language):
        return self.prefix / "share/doc/coppice/examples" / language

    def check(self, *command, after=(), cwd):
        server = Server(self, "--token", "secret", program=self.prefix / "bin/coppice-server")
        token = {"COPPICE_TOKEN": "secret"}
        self.assertEqual(run(*command, server.address, *after, cwd=cwd, env=token),
                         'shipping order:7 {"total": 30}\n')
        stats = server.json("queue", "stats", "ship", env=token)[0]
        self.assertEqual((stats["ready"], stats["leased"]), (0, 0))

    def test_cpp_example_finds_the_package(self):
        cwd = self.example("cpp")
        run("cmake", "-B", "build", "-G", "Ninja", f"-DCMAKE_PREFIX_PATH={self.prefix}",
            "-DCMAKE_CXX_FLAGS=-Wall -Wextra -Werror", cwd=cwd)
        run("cmake", "--build", "build", cwd=cwd)
        self.check("build/orders", cwd=cwd)

    def test_python_example(self):
        cwd = self.example("python")
        run("protoc", f"-I{self.protos}", "--python_out=.", "--grpc_out=.",
            f"--plugin=protoc-gen-grpc={shutil.which('grpc_python_plugin')}",
            *self.protos.glob("coppice/v1/*.proto"), cwd=cwd)
        self.check(sys.executable, "orders.py", cwd=cwd)

    def test_node_example(self):
        cwd = self.example("node")
        (cwd / "node_modules").symlink_to(BUILD / "npm/node/node_modules")
        self.check("node", "orders.js", after=[self.protos], cwd=cwd)

    def test_manuals_have_every_command_and_flag(self):
        pages = self.prefix / "share/man/man1"
        self.assertRegex(run("zcat", pages / "coppice.1.gz"), r"(?s)\.SS queue work\n.*concurrency")
        self.assertIn(r"\-\-auth\-file", run("zcat", pages / "coppice-server.1.gz"))

    def test_bash_completes_commands_and_quotes_keys(self):
        server = Server(self)
        server.resp()("MSET", "user:$(id)", 1, "user:7", 1, "user:\n", 1)

        def complete(line, word):
            script = ('source "$0"; COMP_LINE=$1 COMP_POINT=${#1}; _coppice coppice "$2"; '
                      'printf "%s\\n" "${COMPREPLY[@]}"')
            return run("bash", "-c", script, self.prefix / "share/bash-completion/completions/coppice", line,
                       word, env={"PATH": f"{self.prefix}/bin:{ENVIRONMENT['PATH']}",
                                  "COPPICE_ADDRESS": server.address}).split()

        self.assertEqual(complete("coppice queue le", "le"), ["lease"])
        self.assertEqual(complete("coppice scan --rev", "--rev"), ["--reverse"])
        self.assertEqual(complete("coppice get user:", ""), [r"\$\(id\)", "7"])


if __name__ == "__main__":
    unittest.main()
