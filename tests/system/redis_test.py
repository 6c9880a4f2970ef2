"""The Redis protocol, against a real redis-server and through real clients."""

import random
import socket
import subprocess
import time
import unittest

import redis
from support import Resp, RespError, Server, TestCase, run, wait_until

KEYS = ["a", "b", "ab", "k[1]", b"\x00\xff\r\n"]
VALUES = ["", "x", "hello world", b"\r\n\x00", "0", "7", "-3", "007", "+1", " 1", "1.5", "1e3", "-0",
          "inf", "nan", "0x10", "3.0e-2", 2**63 - 1, -2**63, 2**63, "y" * 5000]
OFFSETS = [0, 1, 2, 5, -1, -2, -100, 100, "x", ""]
PATTERNS = ["*", "a*", "?", "*b", "[ab]", "[^a]*", "[a-c]*", "k\\[1\\]", "k[", "**?*", "a"]


def random_command(rng):
    key, value = lambda: rng.choice(KEYS), lambda: rng.choice(VALUES)
    offset = lambda: rng.choice(OFFSETS)

    # Times are past, wrong or far off, and each is unlike the last, so no reply hangs on the clock.
    def moment(name):
        unit = 1000 if name.startswith("P") else 1
        seconds = rng.randrange(1, 10**6) * 1000 + (4 * 10**9 if name.endswith("AT") else 0)
        return rng.choice([seconds * unit] * 6 + [0, -5, "soon", 2**63 - 1])

    def options(names):
        words = []
        for name in rng.choices(names, k=rng.choice([0, 1, 1, 2, 3])):
            words += [name, moment(name)] if name[:2] in ("EX", "PX") else [name]
        return words

    def keys():
        return [key() for _ in range(rng.randint(1, 3))]

    timing = ["EX", "PX", "EXAT", "PXAT", "KEEPTTL", "PERSIST"]
    names, arguments = rng.choice([
        ("GET GETDEL STRLEN INCR DECR TYPE TTL PTTL PERSIST", lambda _: [key()]),
        ("SET", lambda _: [key(), value(), *options(timing + ["NX", "xx", "GET", "get", "NO"])]),
        ("SETNX GETSET APPEND INCRBY DECRBY INCRBYFLOAT", lambda _: [key(), value()]),
        ("SETEX PSETEX", lambda name: [key(), moment(name), value()]),
        ("GETEX", lambda _: [key(), *options(timing + ["NX"])]),
        ("MGET DEL UNLINK EXISTS", lambda _: keys()),
        ("MSET MSETNX", lambda _: [word for k in keys() for word in (k, value())]),
        ("GETRANGE", lambda _: [key(), offset(), offset()]),
        ("SETRANGE", lambda _: [key(), offset(), value()]),
        ("RENAME RENAMENX", lambda _: [key(), key()]),
        ("EXPIRE PEXPIRE EXPIREAT PEXPIREAT",
         lambda name: [key(), moment(name), *options(["NX", "XX", "GT", "lt", "NO"])]),
        ("PING ECHO NOSUCH", lambda _: [value()]),
    ])
    name = rng.choice(names.split())
    words = [name if rng.random() < 0.8 else name.lower(), *arguments(name)]
    return words[:-1] if rng.random() < 0.03 else words


def random_commands(rng):
    commands = []
    while len(commands) < 40:
        chance = rng.random()
        if chance < 0.05:
            commands += [["MULTI"], *(random_command(rng) for _ in range(rng.randrange(5))),
                         rng.choice([["EXEC"]] * 4 + [["DISCARD"]])]
        elif chance < 0.12:
            commands.append(rng.choice([["KEYS", rng.choice(PATTERNS)]] * 4 + [
                ["DBSIZE"], ["FLUSHDB"], ["EXEC"], ["DISCARD"], ["UNWATCH"], ["SELECT", 0]]))
        else:
            commands.append(random_command(rng))
    return commands


def comparable(commands, replies):
    queued = []
    for command, reply in zip(commands, replies):
        name = command[0].upper()
        if reply == "QUEUED":
            queued.append(command)
        elif name == "EXEC" and isinstance(reply, list):
            reply = list(comparable(queued, reply))
        elif name == "KEYS":
            reply = sorted(reply)
        elif name in ("TTL", "PTTL") and isinstance(reply, int) and reply > 0:
            seconds = reply / (1000 if name == "PTTL" else 1)
            reply = round(min(seconds + (time.time() if seconds > 1.1e9 else 0), 1e11) / 1000)
        if name == "MULTI":
            queued = []
        yield command, type(reply), reply


class Redis(TestCase):
    def real_redis(self):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        process = self.enterContext(subprocess.Popen(
            ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", ""],
            stdout=subprocess.PIPE, text=True, cwd=self.directory()))
        self.addCleanup(process.terminate)
        next(line for line in process.stdout if "Ready to accept" in line)
        connection = Resp(port)
        self.addCleanup(connection.close)
        return connection

    def test_random_commands_get_the_replies_of_a_real_redis(self):
        theirs = self.real_redis()
        for flags in ([], ["--data-dir", self.directory()]):
            ours = Server(self, *flags).resp()
            theirs("FLUSHDB")
            for seed in range(600 if not flags else 100):
                commands = random_commands(random.Random(seed))
                replies = []
                for connection in (ours, theirs):
                    connection("HELLO", 2 + seed % 2)
                    replies.append(connection.pipeline(commands) if seed % 5 else
                                   [connection(*command) for command in commands])
                for got, expected in zip(*(comparable(commands, each) for each in replies)):
                    self.assertEqual(got, expected, f"seed {seed}")

    def test_inline_commands_and_any_cut_of_the_bytes(self):
        text = (b'SET "a b" "x\\x41\\n"\r\n\r\nget \'a b\'\n*0\r\n' + Resp.encode(["APPEND", "a b", "!"])
                + b'  ECHO   ""  \r\nECHO "open\r\n')
        for connection in (self.real_redis(), Server(self).resp()):
            for byte in text:
                connection.socket.sendall(bytes([byte]))
                time.sleep(0.001)
            self.assertEqual([connection.read() for _ in range(5)], [
                "OK", b"xA\n", 4, b"", "ERR Protocol error: unbalanced quotes in request"])
            self.assertClosed(connection.socket)

    def test_malformed_requests_end_only_their_connection(self):
        server = Server(self)
        for text in (b"*x\r\n", b"*99999999\r\n", b"*1\r\n:1\r\n", b"*1\r\n$-1\r\n",
                     b"*1\r\n$99999999999\r\n", b"*1\r\n$9223372036854775807\r\n", b"a" * 65537):
            connection = server.resp()
            connection.socket.sendall(b"PING\r\n" + text)
            self.assertEqual(connection.read(), "PONG")
            self.assertIn("ERR Protocol error", connection.read())
            self.assertClosed(connection.socket)

    def test_an_http_request_is_dropped(self):
        server = Server(self)
        for start in (b"POST / HTTP/1.1", b"GET /x HTTP/1.0", b"PUT / HTTP/1.1"):
            connection = server.resp()
            connection.socket.sendall(start + b"\r\nHost: x\r\n\r\nSET planted 1\r\n")
            self.assertClosed(connection.socket)
        self.assertEqual(server.resp()("DBSIZE"), 0)

    def test_keyspaces_and_durability_are_those_of_grpc(self):
        directory = self.directory()
        server = Server(self, "--data-dir", directory)
        call = server.resp()
        call("SET", "k", "old", "EX", 1000)
        server.cli("snapshot", "before")
        server.cli("fork", "trial")
        self.assertEqual(call.pipeline([["SELECT", "trial"], ["SET", "k", "new"], ["SELECT", "before"],
                                        ["GET", "k"]]), ["OK", "OK", "OK", b"old"])
        self.assertRegex(call("SET", "k", "x"), "^READONLY ")
        for missing in (1, "read-only", "no--max-memory"):
            self.assertRegex(call("SELECT", missing), "^ERR .*keyspace")
        server.stop()
        server = Server(self, "--data-dir", directory)
        self.assertEqual(server.cli("get", "k", "-k", "trial"), "new")
        self.assertIn("expires_at", server.json("get", "k")[0])

    def test_a_refusal_changes_nothing(self):
        call = Server(self, "--max-memory", "8MiB").resp()
        large = "v" * (3 << 20)
        self.assertIsInstance(call("MSET", "a", 1, "b", large + "v"), RespError)
        self.assertIsInstance(call("SETRANGE", "a", 1 << 40, "x"), RespError)
        self.assertIsInstance(call.pipeline([["MULTI"], ["SET", "a", 1], ["SET", "", 1], ["EXEC"]])[3],
                              RespError)
        self.assertEqual(call("DBSIZE"), 0)
        replies = [call("SET", key, large) for key in "abcde"]
        self.assertEqual((replies[0], replies[-1][:4]), ("OK", "OOM "))
        self.assertEqual(call("GET", "a"), large.encode())

    def test_watch_sees_another_clients_write_and_an_expiry(self):
        server = Server(self)
        call = server.resp()
        transaction = [["MULTI"], ["INCR", "n"], ["EXEC"]]
        call("SET", "brief", 1, "PX", 1000)
        for key, change in (("brief", lambda: time.sleep(1.1)), ("k", lambda: server.cli("put", "k", "1")),
                            ("k", lambda: server.cli("del", "k"))):
            call("WATCH", key)
            change()
            self.assertEqual(call.pipeline(transaction)[2], (b"*-1\r\n",))
        call("WATCH", "k")
        server.cli("put", "other", "1")
        self.assertEqual(call.pipeline(transaction)[2], [1])

    def test_watch_sees_a_key_that_came_and_went(self):
        server = Server(self)
        call, other = server.resp(), server.resp()
        call("WATCH", "k")
        other.pipeline([["SET", "k", 1], ["DEL", "k"]])
        self.assertEqual(call.pipeline([["MULTI"], ["EXEC"]])[1], (b"*-1\r\n",))

    def test_a_scan_sees_one_snapshot_from_any_connection(self):
        server = Server(self)
        call = server.resp()
        keys = [b"k%04d" % i for i in range(1000)]
        call.pipeline([["SET", key, 1] for key in keys])
        seen, cursor = [], None
        while cursor != b"0":
            cursor, page = server.resp()("SCAN", cursor or 0, "MATCH", "k*", "COUNT", 90)
            seen += page
            call.pipeline([["FLUSHDB"], ["SET", "k0999x", 1]])
        self.assertEqual(seen, keys)

    def test_abandoned_cursors_are_bounded_and_let_go(self):
        call = Server(self).resp()
        call("MSET", "a", 1, "b", 2)
        cursors = [reply[0] for reply in call.pipeline([["SCAN", 0, "COUNT", 1]] * 1025)]
        self.assertIn("invalid cursor", call("SCAN", cursors[0]))
        self.assertEqual(call("SCAN", cursors[1]), [b"0", [b"b"]])

        server = Server(self, "--stall-timeout", "300ms")
        call = server.resp()
        call.pipeline([["SET", i, "v" * 100_000] for i in range(50)])
        cursor = call("SCAN", 0)[0]
        call("FLUSHDB")
        wait_until(lambda: server.json("stats")[0]["data_bytes"] < 1_000_000)
        self.assertIn("invalid cursor", call("SCAN", cursor))

    def test_a_client_that_never_reads_is_ended_and_slows_nobody(self):
        server = Server(self, "--stall-timeout", "500ms")
        call, deaf = server.resp(), server.resp()
        call("SET", "k", "v" * 1_000_000)
        deaf.socket.sendall(Resp.encode(["GET", "k"]) * 2000)
        self.assertEqual(call("PING"), "PONG")
        time.sleep(1.5)
        with self.assertRaises((EOFError, ConnectionResetError)):
            for _ in range(200):
                deaf.read()

    def test_a_pipeline_that_is_sent_whole_before_any_reading(self):
        replies = Server(self).resp().pipeline([["INCR", "n"], ["ECHO", "e" * 200]] * 50_000)
        self.assertEqual(replies[::2], list(range(1, 50_001)))

    def test_a_pipeline_whose_replies_pass_the_bound(self):
        call = Server(self).resp()
        call("SET", "k", "v" * 100_000)
        call.pipeline([["PING"]] * 20_000)
        for _ in range(3):
            call.socket.sendall(b"GET k\n" * 2500)
            self.assertEqual(sum(len(call.read()) for _ in range(2500)), 250_000_000)

    def test_real_clients_work_unchanged(self):
        server = Server(self, "--token", "secret")
        where = ["-h", "127.0.0.1", "-p", str(server.resp_port), "-a", "secret"]
        self.assertEqual(run("redis-cli", *where, "-3", "set", "k", "v"), "OK\n")
        self.assertEqual(run("redis-cli", *where, "--scan"), "k\n")
        self.assertIn("errors: 0, replies: 2", run("redis-cli", *where, "--pipe", input="DEL k\r\nPING\r\n"))
        report = run("redis-benchmark", *where, "-n", "2048", "-P", "16", "-c", "4", "-q", "-t",
                     "ping,set,get,incr,mset")
        self.assertEqual(report.count("requests per second"), 6)

        client = self.enterContext(
            redis.Redis("127.0.0.1", server.resp_port, password="secret", client_name="tests"))
        self.assertEqual(client.get("counter:__rand_int__"), b"2048")

        def double(pipe):
            number = int(pipe.get("n"))
            pipe.multi()
            pipe.set("n", 2 * number, ex=100)

        client.flushdb()
        client.set("n", 21)
        client.transaction(double, "n")
        self.assertEqual((client.get("n"), client.ttl("n"), list(client.scan_iter())), (b"42", 100, [b"n"]))
        self.assertEqual((client.client_getname(), client.info()["db0"]["keys"]), ("tests", 1))
        self.assertEqual(client.config_get("append*ly"), {"appendonly": "no"})
        self.assertEqual(client.command()["get"]["arity"], 2)
        with self.assertRaisesRegex(redis.ResponseError, "unknown command 'LPUSH'"):
            client.lpush("list", 1)


if __name__ == "__main__":
    unittest.main()
