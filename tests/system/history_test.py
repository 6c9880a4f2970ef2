"""Concurrent clients, over gRPC and the Redis port, while the server is killed and paused and their
connections are cut. COPPICE_HISTORY_SECONDS=1800 runs it for longer, and COPPICE_SEED changes it."""

import collections
import concurrent.futures
import copy
import os
import random
import secrets
import signal
import threading
import time
import unittest

from history_check import History, check
from history_clients import WORK, Client
from support import Api, Server, TestCase


class Histories(TestCase):
    def setUp(self):
        self.api, self.token, self.data = Api(), secrets.token_hex(), self.directory()
        self.totals = collections.Counter()
        self.start()

    def start(self):
        self.server = Server(self, "--data-dir", self.data, "--token", self.token, "--threads", "8",
                             "--checkpoint-after", "200KB")

    def disturb(self, rng, clients):
        fault = rng.choice(["kill", "kill", "pause", "cut", "cut", "stop"])
        self.totals[fault] += 1
        if fault == "cut":
            for client in rng.sample(clients, 4):
                client.cut()
        elif fault == "pause":
            self.server.process.send_signal(signal.SIGSTOP)
            time.sleep(rng.uniform(0.02, 0.3))
            self.server.process.send_signal(signal.SIGCONT)
        else:
            self.server.kill() if fault == "kill" else self.server.stop()
            self.start()

    def record(self, seed):
        self.prefix, self.over = b"%d/" % seed, threading.Event()
        self.queues = [f"{seed}-{name}" for name in "abc"]
        self.history = History(self.prefix + b"counter")
        clients = [Client(self, f"{seed}.{i}") for i in range(10)]
        rng = random.Random(seed)
        with concurrent.futures.ThreadPoolExecutor(len(clients)) as pool:
            running = [pool.submit(client.work, WORK if i > 1 else [Client.follow])
                       for i, client in enumerate(clients)]
            try:
                for _ in range(6):
                    time.sleep(rng.uniform(0.1, 0.7))
                    self.disturb(rng, clients)
            finally:
                self.over.set()
            for each in running:
                each.result()
        # So that no unanswered call is still on its way, and only what is stored counts.
        self.server.kill()
        self.start()
        self.collect(Client(self, "last"))
        return self.history

    def collect(self, client):
        client.connect()
        with client.call() as call:
            call.revision, call.saw = client.scan()
        self.history.journal = {entry.key: entry.revision for page in client.pages(
            "Kv.Scan", range={"prefix": self.prefix + b"j/"}) for entry in page.entries}
        time.sleep(0.2)
        for queue in self.queues:
            jobs = client.ask("Queues.Lease", queue=queue, count=10_000).jobs
            self.history.jobs_left += [job.payload for job in jobs]
        for queue in [queue.name for page in client.pages("Queues.List") for queue in page.queues]:
            if client.ask("Queues.Stats", queue=queue).stats.names:
                client.ask("Queues.Drop", queue=queue)
        client.ask("Kv.DeleteRange", range={"prefix": self.prefix})
        for name in [info.name for page in client.pages("Keyspaces.List") for info in page.keyspaces]:
            if name != "default":
                client.ask("Keyspaces.Drop", name=name)
        client.close()

    def test_guarantees_hold(self):
        seed = int(os.environ.get("COPPICE_SEED", 1))
        deadline = time.monotonic() + float(os.environ.get("COPPICE_HISTORY_SECONDS", 8))
        while time.monotonic() < deadline or not all(self.totals[kind] for kind in ("events", "acks", "expiries")):
            history = self.record(seed)
            check(history)
            self.totals.update(calls=len(history.calls), writes=len(history.journal), expiries=len(history.expiries),
                               unanswered=sum(not call.ended for call in history.calls),
                               acks=sum(bool(call.acks) for call in history.calls),
                               events=sum(len(watch[2]) for watch in history.watches))
            seed += 1
        print(dict(self.totals))
        self.spoil(history)

    def spoil(self, history):
        """The check must notice each of these."""
        def last(spoiled, wanted):
            return next(call for call in reversed(spoiled.calls) if call.ended and wanted(call))

        def lose_a_write(spoiled):
            del spoiled.journal[last(spoiled, lambda call: call.journal and not call.refused).journal]

        def read_the_past(spoiled):
            call = last(spoiled, lambda call: not call.journal)
            call.revision, call.saw = 0, dict.fromkeys(call.saw)

        def tear_a_scan(spoiled):
            last(spoiled, lambda call: len(call.saw) == 6).saw[self.prefix + b"k/0"] = b"other"

        for fault in (lose_a_write, read_the_past, tear_a_scan,
                      lambda spoiled: spoiled.jobs_left.append(b"extra"),
                      lambda spoiled: spoiled.watches.append((0, max(spoiled.journal.values()), []))):
            spoiled = copy.copy(history)
            vars(spoiled).update({name: copy.copy(value) for name, value in vars(history).items()})
            spoiled.calls = [copy.copy(call) for call in history.calls]
            for call in spoiled.calls:
                call.saw = dict(call.saw)
            fault(spoiled)
            self.assertRaises(AssertionError, check, spoiled)


if __name__ == "__main__":
    unittest.main()
