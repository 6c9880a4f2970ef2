"""The image's health check finds the server, however that was given its address."""

import socket
import subprocess
import unittest

from support import BUILD, ENVIRONMENT, ROOT, SERVER, TestCase, wait_until


class HealthCheck(TestCase):
    def reserve_port(self):
        """Nothing listens on it, and only a server that asks for it by number can."""
        holder = self.enterContext(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        return holder.getsockname()[1]

    def serve(self, *flags, listen_variable, cwd=None):
        log = self.directory() / "log"
        with open(log, "w", encoding="utf-8") as errors:
            server = subprocess.Popen([SERVER, "--in-memory", *flags], stderr=errors, cwd=cwd,
                                      env=ENVIRONMENT | {"COPPICE_LISTEN": listen_variable})
        self.addCleanup(server.wait)
        self.addCleanup(server.kill)
        wait_until(lambda: "listening on" in log.read_text() or server.poll() is not None)
        self.assertIsNone(server.poll(), log.read_text())
        return server

    def is_healthy(self, server, **variables):
        path = {"PATH": f"{BUILD}/bin:{ENVIRONMENT['PATH']}"}
        return subprocess.run([ROOT / "docker/health-check", str(server.pid)], capture_output=True,
                              env=ENVIRONMENT | path | variables, check=False).returncode == 0

    def test_the_last_flag_wins_over_the_variable(self):
        unused = f"127.0.0.1:{self.reserve_port()}"
        for flags in (["--listen", f"127.0.0.1:{self.reserve_port()}"],
                      ["--listen", unused, f"--listen=localhost:{self.reserve_port()}"]):
            with self.subTest(flags):
                server = self.serve(*flags, "--http-listen", "127.0.0.1:0", listen_variable=unused)
                self.assertTrue(self.is_healthy(server, COPPICE_LISTEN=unused))
                self.assertFalse(self.is_healthy(server, COPPICE_ADDRESS=unused))

    def test_the_variable_alone(self):
        server = self.serve(listen_variable=f"127.0.0.1:{self.reserve_port()}")
        self.assertTrue(self.is_healthy(server))

    def test_a_socket(self):
        directory = self.directory()
        for address in (f"unix:{directory}/a.sock", f"unix://{directory}/b.sock", "unix:c.sock"):
            self.assertTrue(self.is_healthy(self.serve(listen_variable=address, cwd=directory)), address)


if __name__ == "__main__":
    unittest.main()
