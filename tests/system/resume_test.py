"""A watch that comes back to a restarted server misses nothing, or is told to start again."""

import shutil
import unittest

import grpc
from support import Api, Server, TestCase

PUT, RESET = 1, 4


class Resume(TestCase):
    @classmethod
    def setUpClass(cls):
        cls.api = Api()

    def watch(self, server, **fields):
        call = self.api.start(server.channel(), "Watch.Watch", {"range": {"prefix": b"quiet"}} | fields)
        self.addCleanup(call.cancel)
        return call

    def events_up_to_a_mark(self, server, **fields):
        """The type and key of each, up to a put that is made once the watch has begun."""
        events, marked = [], False
        for page in self.watch(server, **fields):
            events += [(event.type, event.key) for event in page.events]
            if (PUT, b"quiet mark") in events:
                return events[:-1]
            if not marked and not page.loading:
                server.cli("put", "quiet mark", "")
                marked = True

    @staticmethod
    def write_other_keys(server):
        """More than it takes for a checkpoint at the stop."""
        server.resp().pipeline([("SET", f"busy{i}", "v" * 1000) for i in range(3000)])

    def test_a_quiet_watch_goes_on_after_a_clean_restart(self):
        for with_checkpoint in (False, True):
            data = self.directory()
            server = Server(self, "--data-dir", data)
            pages = self.watch(server, initial=True)
            token = next(pages).resume_token
            self.write_other_keys(server)
            if with_checkpoint:
                server.cli("checkpoint")
            server.stop()
            if with_checkpoint:
                with self.assertRaises(grpc.RpcError):
                    for page in pages:
                        token = page.resume_token

            server = Server(self, "--data-dir", data)
            self.assertEqual(self.events_up_to_a_mark(server, initial=True, resume_token=token), [])

    def test_one_that_was_away_too_long_gets_the_contents_anew(self):
        server = Server(self, "--watch-history", "1MB")
        server.cli("put", "quiet", "")
        token = next(page for page in self.watch(server, initial=True) if not page.loading).resume_token
        self.write_other_keys(server)
        self.assertEqual(self.events_up_to_a_mark(server, initial=True, resume_token=token),
                         [(RESET, b""), (PUT, b"quiet")])

    def test_data_that_went_back_in_time_resets_a_watch(self):
        data, copy, backup = self.directory(), self.directory() / "copy", self.directory() / "backup"
        server = Server(self, "--data-dir", data)
        server.cli("put", "quiet old", "")
        server.cli("backup", backup)
        server.stop()
        shutil.copytree(data, copy)
        server = Server(self, "--data-dir", data)
        server.cli("put", "quiet undone", "")
        seen = next(self.watch(server))

        for flags in (("--data-dir", copy), ("--data-dir", self.directory(), "--restore", backup),
                      ("--restore", backup)):
            with self.subTest(flags):
                other = Server(self, *flags)
                for key in ("quiet new", "quiet newer"):
                    other.cli("put", key, "")
                self.assertEqual(self.events_up_to_a_mark(other, initial=True, resume_token=seen.resume_token),
                                 [(RESET, b""), (PUT, b"quiet new"), (PUT, b"quiet newer"), (PUT, b"quiet old")])
                self.assertEqual(self.events_up_to_a_mark(other, from_revision=seen.revision, lineage=seen.lineage),
                                 [(RESET, b"")])
        self.assertEqual(self.events_up_to_a_mark(server, from_revision=seen.revision, lineage=seen.lineage), [])

    def test_watches_of_the_same_keys_get_the_same_pages(self):
        server = Server(self)
        server.cli("put", "quiet old", "")
        server.cli("snapshot", "before")
        plain = [self.watch(server) for _ in range(3)]
        loading = [self.watch(server, initial=True) for _ in range(3)]
        for pages in plain + loading:
            next(page for page in pages if not page.loading)

        # One transaction that fills several pages.
        keys = [f"quiet {i}" for i in range(800)]
        server.resp()("MSET", *(word for key in keys for word in (key, "v" * 1000)))
        server.cli("keyspace", "rollback", "default", "--to", "before")
        written = [(PUT, key.encode(), key != keys[-1]) for key in keys] + [(RESET, b"", False)]
        for pages in plain + loading:
            expected = written + ([(PUT, b"quiet old", False)] if pages in loading else [])
            events = []
            while len(events) < len(expected):
                events += [(event.type, event.key, event.more) for event in next(pages).events]
            self.assertEqual(events, expected)

    def test_the_first_watch_finds_the_whole_history(self):
        server = Server(self)
        server.cli("put", "quiet", "")
        self.write_other_keys(server)
        self.assertEqual(self.events_up_to_a_mark(server, from_revision=0), [(PUT, b"quiet")])


if __name__ == "__main__":
    unittest.main()
