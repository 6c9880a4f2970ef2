"""The CLI against a server from before Release and Purge."""

import concurrent.futures
import signal
import subprocess

import grpc

from support import CLI, ENVIRONMENT, Server, TestCase, run


class OlderCalls(grpc.GenericRpcHandler):
    """Passes unary calls on to a real server, but for the newer ones."""

    def __init__(self, channel):
        self.channel = channel

    def service(self, handler_call_details):
        method = handler_call_details.method
        if method.endswith(("/Release", "/Purge")):
            return None
        return grpc.unary_unary_rpc_method_handler(
            lambda request, _: self.channel.unary_unary(method)(request, timeout=30))


class OlderServerTest(TestCase):
    def setUp(self):
        self.server = Server(self)
        proxy = grpc.server(concurrent.futures.ThreadPoolExecutor(4),
                            handlers=[OlderCalls(self.server.channel())])
        self.address = f"127.0.0.1:{proxy.add_insecure_port('127.0.0.1:0')}"
        proxy.start()
        self.addCleanup(lambda: proxy.stop(0).wait())

    def test_a_worker_hands_back_with_a_nack_that_has_no_delay(self):
        self.server.cli("queue", "push", "q", "x")
        worker = self.enterContext(subprocess.Popen(
            [CLI, "--address", self.address, "queue", "work", "q", "--for", "1h", "--",
             "sh", "-c", "echo started >&2; exec sleep 100"],
            stderr=subprocess.PIPE, text=True, env=ENVIRONMENT))
        self.addCleanup(worker.kill)
        self.assertEqual(worker.stderr.readline(), "started\n")
        worker.send_signal(signal.SIGTERM)
        self.assertIn("finishing 1 job", worker.stderr.readline())
        worker.send_signal(signal.SIGTERM)
        self.assertEqual(worker.wait(30), 3)
        [job] = self.server.json("queue", "peek", "q")
        self.assertEqual((job["attempt"], job["reason"]), (1, "its worker was stopped"))

    def test_a_call_that_it_lacks_is_explained(self):
        self.assertIn("may be older",
                      run(CLI, "--address", self.address, "queue", "purge", "q", status=3))
