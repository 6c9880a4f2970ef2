"""The server refuses clearly, keeps to its bounds, serves the others, and recovers."""

import resource
import socket
import struct
import time
import unittest

import grpc
from support import Api, Server, TestCase, wait_until

MIB = 1 << 20


def frame(kind, flags, stream, payload=b""):
    return struct.pack(">I", len(payload))[1:] + struct.pack(">BBI", kind, flags, stream) + payload


# What an HTTP/2 client begins with: its greeting, no settings, and its assent to ours.
GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + frame(4, 0, 0) + frame(4, 1, 0)


def grpc_call(number, method, message):
    """By hand, since gRPC's own clients cannot be kept from reading."""
    fields = {":method": "POST", ":scheme": "http", ":path": f"/coppice.v1.{method}", ":authority": "tests",
              "content-type": "application/grpc", "te": "trailers"}
    block = b"".join(bytes([0, len(name)]) + name.encode() + bytes([len(value)]) + value.encode()
                     for name, value in fields.items())
    return frame(1, 4, 2 * number + 1, block) + frame(0, 1, 2 * number + 1, struct.pack(">BI", 0, len(message)) + message)


class Overload(TestCase):
    @classmethod
    def setUpClass(cls):
        cls.api = Api()
        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))

    def connect(self, port):
        return self.enterContext(socket.create_connection(("127.0.0.1", port), 30))

    def check_serving(self, server):
        self.assertEqual(server.cli("incr", "others", "0").strip(), "0")
        self.assertEqual(server.resp()("GET", "others"), b"0")
        self.assertEqual(server.http("/readyz").status, 200)

    def test_5000_connections(self):
        server = Server(self)
        _, idle_descriptors = server.usage()
        connections = []
        for port, request, answer in ((server.resp_port, b"PING\r\n", b"PONG"),
                                      (server.port, GREETING + grpc_call(0, "Admin/Ping", b""), b"grpc-status")):
            connections += [self.connect(port) for _ in range(2500)]
            for connection in connections[-2500:]:
                connection.sendall(request)
            for connection in connections[-2500:]:
                received = b""
                while answer not in received:
                    received += connection.recv(4096) or self.fail("it closed the connection")
        self.check_serving(server)
        self.assertLess(server.usage()[0], 300 * MIB)
        for connection in connections:
            connection.close()
        wait_until(lambda: server.usage()[1] < idle_descriptors + 10)

    def test_clients_that_never_read(self):
        server = Server(self, "--stall-timeout", "2s")
        server.resp()("SET", "k", "v" * (3 * MIB))
        get = b"\x12\x01k"
        for method, message in (("Kv/Get", get), ("Kv/MultiGet", get * 50), ("Kv/Scan", b""),
                                ("Kv/Pipeline", (b"\x12\x05\x0a\x03\x0a\x01k") * 50)):
            for _ in range(2):
                self.connect(server.port).sendall(
                    GREETING + b"".join(grpc_call(i, method, message) for i in range(500)))
            self.connect(server.resp_port).sendall(b"GET k\r\n" * 1000)
        for _ in range(15):
            self.check_serving(server)
            self.assertLess(server.usage()[0], 1500 * MIB)
            time.sleep(0.1)
        wait_until(lambda: server.json("stats")[0]["open_streams"] < 30)