"""The clients whose calls make a history. Each is one thread, with connections of its own."""

import contextlib
import random
import socket
import time

import grpc
from history_check import Call
from support import Resp, RespError

LOST = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED, grpc.StatusCode.DEADLINE_EXCEEDED)


class Disconnected(Exception):
    pass


class Client:
    def __init__(self, run, name):
        self.run, self.name, self.history = run, name, run.history
        self.random = random.Random(name)
        self.keys = [run.prefix + b"k/%d" % i for i in range(6)]
        self.channel = self.resp = None
        self.serial = 0
        self.watch = None

    def work(self, actions):
        while not self.run.over.is_set():
            try:
                self.connect()
                self.random.choice(actions)(self)
            except (Disconnected, EOFError, OSError):
                self.close()
                time.sleep(0.02)
        self.close()

    def connect(self):
        server = self.run.server
        if self.channel is None:
            if server.process.returncode is not None:
                raise Disconnected
            self.channel = grpc.insecure_channel(
                server.address, [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)])
            self.resp = Resp(server.resp_port)
            self.resp("AUTH", self.run.token)

    def cut(self):
        """From another thread, in the middle of whatever it is doing."""
        with contextlib.suppress(AttributeError, OSError):
            self.resp.socket.shutdown(socket.SHUT_RDWR)
            self.responses.cancel()

    def close(self):
        for connection in filter(None, (self.channel, self.resp)):
            connection.close()
        self.channel = self.resp = None

    def pages(self, method, timeout=10, **fields):
        self.responses = self.run.api.start(self.channel, method, fields, self.run.token, timeout)
        try:
            yield from self.responses
        except grpc.RpcError as error:
            if error.code() in LOST:
                raise Disconnected from error
            raise

    def ask(self, method, **fields):
        return list(self.pages(method, **fields))[0]

    def redis(self, *commands):
        reply = self.resp.pipeline(commands)[-1]
        assert not isinstance(reply, RespError), reply
        return [None if isinstance(item, tuple) else item for item in reply] if isinstance(reply, list) else reply

    def fresh(self, kind):
        self.serial += 1
        return b"%s%s/%s-%d" % (self.run.prefix, kind, self.name.encode(), self.serial)

    @contextlib.contextmanager
    def call(self, **facts):
        call = Call(time.time(), **facts)
        self.history.calls.append(call)
        yield call
        call.ended = time.time()

    def some_keys(self):
        recent = [call.journal for call in self.history.calls[-8:] if call.journal]
        return self.random.sample(self.keys + recent + [self.history.counter], 4)

    def some_writes(self):
        return {key: self.fresh(b"v") if self.random.random() < 0.9 else None
                for key in self.random.sample(self.keys, 3)}

    def commit(self, call, operations, conditions=()):
        done = self.ask("Kv.Txn", conditions=conditions,
                        operations=[{"put": {"key": call.journal, "value": b"1"}}, *operations])
        call.revision, call.refused = done.revision, done.condition_failed
        return done

    def put(self):
        with self.call(journal=self.fresh(b"j")) as call:
            if self.random.random() < 0.5:
                self.redis(["SET", call.journal, 1])
            else:
                call.revision = self.ask("Kv.Put", key=call.journal, value=b"1").revision

    def get(self, key=None):
        key = key or self.some_keys()[0]
        with self.call() as call:
            got = self.ask("Kv.Get", key=key)
            call.revision, call.saw = got.revision, {key: got.entry.value or None}
        return call.saw[key]

    def get_many(self):
        keys = self.some_keys()
        with self.call() as call:
            got = self.ask("Kv.MultiGet", keys=keys)
            call.revision = got.revision
            call.saw = {key: result.entry.value or None for key, result in zip(keys, got.results)}

    def get_by_redis(self):
        keys = self.some_keys()[:self.random.choice([1, 4])]
        with self.call() as call:
            values = self.redis(["MGET", *keys]) if keys[1:] else [self.redis(["GET", *keys])]
            call.saw = {key: value if isinstance(value, bytes) else None for key, value in zip(keys, values)}

    def transact(self):
        needs = {key: self.get(key) for key in self.random.sample(self.keys, self.random.randrange(2))}
        with self.call(journal=self.fresh(b"j"), writes=self.some_writes(), needs=needs, counts=True,
                       pushes=self.random.random() < 0.3) as call:
            push = {"queue": self.random.choice(self.run.queues),
                    "job": {"payload": call.journal, "max_attempts": 1000}}
            done = self.commit(
                call,
                [{"increment": {"key": self.history.counter, "delta": 1}}, *[{"push": push}] * call.pushes,
                 *({"put": {"key": key, "value": value}} if value else {"remove": {"key": key}}
                   for key, value in call.writes.items())],
                [{"key": key, "expect": {"value": value} if value else {"present": False}}
                 for key, value in needs.items()])
            if not call.refused:
                call.saw = {self.history.counter: b"%d" % done.results[1].increment.value}

    def transact_by_redis(self):
        key = self.random.choice(self.keys)
        value = self.redis(["WATCH", key], ["MGET", key])[0]
        with self.call(journal=self.fresh(b"j"), writes=self.some_writes(), needs={key: value}, counts=True) as call:
            replies = self.redis(["MULTI"], ["INCR", self.history.counter], ["SET", call.journal, 1],
                                 *(["SET", k, v] if v else ["DEL", k] for k, v in call.writes.items()), ["EXEC"])
            call.refused = isinstance(replies, tuple)
            # WATCH may also refuse for a change that was undone again.
            call.needs, call.saw = ({}, {}) if call.refused else (call.needs, {self.history.counter: b"%d" % replies[0]})

    def scan(self, keyspace=""):
        pages = list(self.pages("Kv.Scan", keyspace=keyspace, range={"prefix": self.run.prefix + b"k/"}))
        return pages[0].revision, dict.fromkeys(self.keys) | {e.key: e.value for page in pages for e in page.entries}

    def scan_live(self):
        with self.call() as call:
            call.revision, call.saw = self.scan()

    def scan_a_copy(self):
        name = self.fresh(b"copy").decode()
        with self.call() as call:
            call.revision = self.ask(self.random.choice(["Keyspaces.Fork", "Keyspaces.Snapshot"]), name=name).revision
        time.sleep(0.01)
        call.saw = self.scan(name)[1]
        self.ask("Keyspaces.Drop", name=name)

    def expire(self):
        key, deadline = self.fresh(b"e"), round(time.time() + 0.03, 3)
        self.redis(["SET", key, 1, "PXAT", round(deadline * 1000)])
        stored, present = time.time(), True
        while present:
            began = time.time()
            present = (self.redis(["EXISTS", key]) if self.random.random() < 0.5 else
                       self.ask("Kv.Get", key=key).HasField("entry"))
            self.history.expiries.append((began, time.time(), present, stored, deadline))
            time.sleep(0.003)
            assert not present or began < deadline + 1

    def do_jobs(self):
        with self.call() as call:
            got = self.ask("Queues.Lease", queue=self.random.choice(self.run.queues), count=3,
                           duration={"nanos": 60_000_000}, relaxed=self.random.random() < 0.3)
            call.revision, call.leased = got.revision, list(got.jobs)
        for job in call.leased:
            time.sleep(self.random.choice([0] * 8 + [0.04, 0.08]))
            with self.call(journal=self.fresh(b"j"), acks=job) as ack:
                self.commit(ack, [{"ack": {"lease": job.lease}}])

    def shuffle_queues(self):
        source, target = self.random.sample(self.run.queues, 2)
        if self.random.random() < 0.02:
            self.ask("Queues.Merge", queue=source, other=target)
        else:
            with contextlib.suppress(grpc.RpcError):  # They are merged already.
                self.ask("Queues.Move", source=source, target=target)

    def follow(self):
        fields = {"range": {"prefix": self.run.prefix + b"k/"}}
        try:
            for page in self.pages("Watch.Watch", 1, **fields, resume_token=self.watch and self.token or b""):
                if not self.watch:
                    # Even the first page may have events.
                    self.watch = [page.events[0].revision - 1 if page.events else page.revision, None, []]
                    self.history.watches.append(self.watch)
                self.watch[1], self.token = page.revision, page.resume_token
                self.watch[2] += [(event.revision, event.key, event.value or None) for event in page.events]
        except grpc.RpcError as error:
            # After a restart, the history may not reach back, and it says so.
            assert error.code() == grpc.StatusCode.OUT_OF_RANGE, error
            self.watch = None


WORK = [Client.put, Client.get, Client.get_many, Client.get_by_redis, Client.transact, Client.transact,
        Client.transact_by_redis, Client.scan_live, Client.do_jobs] * 4 + [
        Client.scan_a_copy, Client.expire, Client.shuffle_queues]
