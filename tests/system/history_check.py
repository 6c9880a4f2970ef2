"""Checks what concurrent clients saw against guarantees 1 to 6.

Every write also stores a journal key of its own. The last scan of those says which writes happened,
answered or not, and at which revisions. That is only a claimed order: the check replays it on a model,
and holds every answer and the clock against it.
"""

import bisect
import collections
import dataclasses


@dataclasses.dataclass
class Call:
    began: float
    ended: float = None  # None: no answer came, so it may or may not have happened.
    revision: int = None  # If the answer has one.
    journal: bytes = None  # Of a write.
    refused: bool = False  # Its condition failed, or its lease was lost.
    writes: dict = dataclasses.field(default_factory=dict)  # A value of None deletes.
    needs: dict = dataclasses.field(default_factory=dict)  # The values that it is conditional on.
    counts: bool = False  # It raises the counter.
    saw: dict = dataclasses.field(default_factory=dict)  # After its own writes. None: absent.
    pushes: bool = False  # A job whose payload is its journal key.
    leased: list = dataclasses.field(default_factory=list)  # Job messages.
    acks: object = None  # A Job message.


@dataclasses.dataclass
class History:
    counter: bytes
    calls: list = dataclasses.field(default_factory=list)
    # (began, ended, present, when the put was answered, the key's deadline)
    expiries: list = dataclasses.field(default_factory=list)
    # (the revision before, the last revision that it vouches for, [(revision, key, value)])
    watches: list = dataclasses.field(default_factory=list)
    journal: dict = dataclasses.field(default_factory=dict)  # To revisions.
    jobs_left: list = dataclasses.field(default_factory=list)  # Payloads.


class Model:
    def __init__(self, history):
        self.versions = collections.defaultdict(lambda: [(0, None)])
        self.events = []
        count = 0
        done = [call for call in history.calls if call.journal in history.journal]
        assert len(done) == len(history.journal), "a write that nobody made"
        assert len(set(history.journal.values())) == len(done), "two writes share a revision"
        for call in sorted(done, key=lambda call: history.journal[call.journal]):
            revision = history.journal[call.journal]
            assert not call.refused, f"a refused write happened: {call}"
            assert self.shows(call.needs, revision - 1), f"a write ignored its condition: {call}"
            for key, value in call.writes.items():
                if value is not None or self.versions[key][-1][1] is not None:
                    self.events.append((revision, key, value))
                self.versions[key].append((revision, value))
            self.versions[call.journal].append((revision, b"1"))
            count += call.counts
            self.versions[history.counter].append((revision, b"%d" % count if count else None))

    def version(self, key, revision):
        versions = self.versions[key]
        return bisect.bisect_right(versions, revision, key=lambda version: version[0]) - 1

    def shows(self, values, revision):
        return all(self.versions[key][self.version(key, revision)][1] == value for key, value in values.items())

    def first_showing(self, values, floor):
        later = (revision for key in values for revision, _ in self.versions[key][self.version(key, floor) + 1:])
        if self.shows(values, floor):
            return floor
        return next((revision for revision in sorted(later) if self.shows(values, revision)), None)


def check_order(history, model):
    """Strict serializability, and durability: nothing that was answered is ever missed again."""
    answered = sorted((call for call in history.calls if call.ended), key=lambda call: call.ended)
    place, floor, passed = {}, 0, 0
    for call in sorted(history.calls, key=lambda call: call.began):
        while passed < len(answered) and answered[passed].ended < call.began:
            floor = max(floor, place[id(answered[passed])])
            passed += 1
        if call.journal in history.journal:
            revision = history.journal[call.journal]
            assert revision > floor and call.revision in (None, revision), f"a write went back in time: {call}"
        elif not call.ended:
            continue
        else:
            assert call.refused or not call.journal, f"an acknowledged write is lost: {call}"
            revision = model.first_showing(call.saw, floor) if call.revision is None else call.revision
            assert revision is not None and revision >= floor, f"a stale or torn read: {call}"
            assert not (call.needs and model.shows(call.needs, revision)), f"a needless refusal: {call}"
        assert model.shows(call.saw, revision), f"a read of a state that never was: {call}"
        place[id(call)] = revision


def check_jobs(history):
    pushed = {call.journal: history.journal[call.journal] for call in history.calls
              if call.pushes and call.journal in history.journal}
    acks = [call for call in history.calls if call.acks and call.journal in history.journal]
    assert sorted([call.acks.payload for call in acks] + history.jobs_left) == sorted(pushed), \
        "a job is lost, doubled or acked twice"
    leases = collections.defaultdict(list)
    for call in sorted((call for call in history.calls if call.leased), key=lambda call: call.revision):
        for job in call.leased:
            assert pushed.get(job.payload, call.revision) < call.revision, f"a job that was not pushed: {call}"
            for earlier in leases[job.payload]:
                assert earlier.due_at.ToNanoseconds() / 1e9 <= call.ended, f"a job is held twice: {call}"
            leases[job.payload].append(job)
    for call in acks:
        assert leases[call.acks.payload][-1].lease == call.acks.lease, f"an old lease acked: {call}"
        assert call.began <= call.acks.due_at.ToNanoseconds() / 1e9, f"an ended lease acked: {call}"


def check(history):
    model = Model(history)
    check_order(history, model)
    check_jobs(history)
    for began, ended, present, stored, deadline in history.expiries:
        assert began < deadline if present else ended >= deadline or began < stored, "a key's time is wrong"
    for after, until, events in history.watches:
        expected = [event for event in model.events if event[0] > after]
        for event, right in zip(events, expected + [None]):
            assert event == right, f"a watch from revision {after} sent {event} in place of {right}"
        assert all(event[0] > until for event in expected[len(events):]), "a watch vouched for too much"
