"""Addresses of the form unix:PATH, through the real programs and other people's clients."""

import fcntl
import os
import socket
import stat
import subprocess
import unittest

import grpc

from support import CLI, ENVIRONMENT, SERVER, Api, TestCase, run, wait_until


class UnixSockets(TestCase):
    def setUp(self):
        self.files = self.directory()
        self.path = self.files / "grpc.sock"
        self.address = f"unix:{self.path}"

    def serve(self, *flags, **options):
        """Without a --listen among the flags, at self.address."""
        log = self.directory() / "log"
        storage = [] if "--data-dir" in flags else ["--in-memory"]
        with open(log, "w", encoding="utf-8") as errors:
            server = subprocess.Popen([SERVER, *storage, *flags], stderr=errors,
                                      env=ENVIRONMENT | {"COPPICE_LISTEN": self.address}, **options)
        self.addCleanup(self.stop, server)
        wait_until(lambda: "is listening on" in log.read_text() or server.poll() is not None)
        server.log = log.read_text()
        self.assertIsNone(server.poll(), server.log)
        return server

    def stop(self, server):
        server.terminate()
        self.assertIn(server.wait(30), (0, -9))

    def refusal(self, *flags, status=1):
        return run(SERVER, "--in-memory", *flags, status=status, env={"COPPICE_LISTEN": self.address})

    def cli(self, *words, **options):
        return run(CLI, "--address", self.address, *words, **options)

    def test_every_port_serves_and_its_file_goes_at_a_stop(self):
        redis, http = self.files / "redis.sock", self.files / "http.sock"
        server = self.serve("--resp-listen", f"unix://{redis}", "--http-listen", f"unix:{http}")
        for path in (self.path, redis, http):
            self.assertIn(f" unix:{path}\n", server.log)

        self.cli("put", "k", "v")
        self.assertEqual(run("redis-cli", "-s", redis, "get", "k"), "v\n")
        self.assertEqual(run(CLI, "get", "k", env={"COPPICE_ADDRESS": f"unix://{self.path}"}).strip(), "v")
        with grpc.insecure_channel(self.address) as channel:
            [response] = Api().start(channel, "Kv.Get", {"key": b"k"})
        self.assertEqual(response.entry.value, b"v")
        with socket.socket(socket.AF_UNIX) as connection:
            connection.connect(str(http))
            connection.sendall(b"GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n")
            self.assertIn(b" 200 ", connection.recv(100))

        self.stop(server)
        self.assertEqual(os.listdir(self.files), [])
        self.assertIn("No such file", self.cli("ping", status=3))

    def test_more_than_the_buffers_hold(self):
        self.serve()
        lines = "".join(f'{{"id":{i},"text":"{"x" * 100_000}"}}\n' for i in range(100))
        self.cli("import", "-", "--key", "id", input=lines)
        self.assertEqual(self.cli("export").count("x" * 100_000), 100)

    def test_paths_are_taken_as_they_are(self):
        for name in ("a b%41?c#é:1.sock", "./7450", "n" * 107):
            self.address = f"unix:{name}"
            self.serve(cwd=self.files)
            self.assertTrue((self.files / name).is_socket())
            self.cli("ping", cwd=self.files)

    def test_the_mode_does_not_follow_the_umask(self):
        for flags, umask, mode in (((), 0, 0o600), (("--socket-mode", "660"), 0o077, 0o660)):
            server = self.serve(*flags, umask=umask)
            self.assertEqual(stat.S_IMODE(self.path.stat().st_mode), mode)
            self.stop(server)
        self.assertIn("give 600", self.refusal("--socket-mode", "777", status=2))

    def test_the_socket_of_a_crashed_server_is_replaced_even_among_its_data(self):
        server = self.serve("--data-dir", self.files)
        self.cli("put", "k", "v")
        server.kill()
        server.wait()
        self.assertTrue(self.path.is_socket())
        self.serve("--data-dir", self.files)
        self.assertEqual(self.cli("get", "k").strip(), "v")

    def test_a_live_socket_is_kept(self):
        self.serve()
        self.assertIn("a server is listening there", self.refusal())
        self.cli("ping")

    def test_a_socket_that_another_server_is_still_making_is_kept(self):
        with open(f"{self.path}.coppice-lock", "wb") as lock, socket.socket(socket.AF_UNIX) as other:
            fcntl.flock(lock, fcntl.LOCK_EX)
            other.bind(str(self.path))
            self.assertIn("another server is starting", self.refusal())
            self.assertTrue(self.path.is_socket())

    def test_other_files_are_kept(self):
        self.path.write_text("mine")
        link = self.files / "link"
        link.symlink_to("nowhere")
        for path in (self.path, link):
            self.assertIn("no socket", self.refusal("--listen", f"unix:{path}"))
        self.assertEqual(self.path.read_text(), "mine")
        self.assertEqual(sorted(os.listdir(self.files)), ["grpc.sock", "link"])

    def test_a_stop_leaves_a_successors_socket(self):
        first = self.serve()
        self.path.unlink()
        self.serve()
        self.stop(first)
        self.cli("ping")

    def test_a_failed_start_leaves_nothing(self):
        self.assertIn("choose another --resp-listen", self.refusal("--resp-listen", self.address))
        self.assertIn("directory does not exist", self.refusal("--listen", f"unix:{self.files}/no/s"))
        self.assertEqual(os.listdir(self.files), [])

    def test_malformed_addresses_are_explained(self):
        for address, cause in (("unix:", "unix:PATH"), ("unix://host/s", "unix:///PATH"),
                               ("unix:" + "n" * 108, "108 bytes")):
            self.assertIn(cause, self.refusal("--listen", address, status=2))
            self.assertIn(cause, run(CLI, "--address", address, "ping", status=2))

    def test_tokens_apply(self):
        token = "0123456789abcdef0123456789abcdef"
        redis = self.files / "redis.sock"
        server = self.serve("--token", token, "--resp-listen", f"unix:{redis}")
        self.assertNotIn("in the clear", server.log)
        self.assertIn("COPPICE_TOKEN", self.cli("count", status=3))
        self.cli("count", "--token", token)
        self.assertIn("NOAUTH", run("redis-cli", "-s", redis, "get", "k"))

    def test_tls_needs_a_certificate_for_localhost(self):
        certificate, key = self.files / "pem", self.files / "key"
        for name in ("localhost", "elsewhere"):
            run("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
                "-noenc", "-subj", f"/CN={name}", "-addext", f"subjectAltName=DNS:{name}",
                "-out", certificate, "-keyout", key)
            server = self.serve("--tls-cert", certificate, "--tls-key", key)
            self.assertIn("--tls", self.cli("ping", status=3))
            if name == "localhost":
                self.cli("ping", "--tls-ca", certificate)
            else:
                self.assertIn("must name localhost", self.cli("ping", "--tls-ca", certificate, status=3))
            self.stop(server)


if __name__ == "__main__":
    unittest.main()
