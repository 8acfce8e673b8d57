"""Records and files that exist only as values."""

from eccstream.match.terms import SIDECARS, Pair, Record, Seen, State
from eccstream.outcome import Outcome, Status
from eccstream.repair.driver import Finding
from eccstream.repair.judgement import Verdict

OLD, NEW = 1_600_000_000_123_456_789, 1_700_000_000_555_555_555
SIZE = 5000


def record(name, size=SIZE, time=OLD):
    return Record(f"/t/{name}.eccp", 0, SIDECARS, f"/t/{name}", name, size, time)


def file(name, size=SIZE, time=OLD):
    return Seen(f"/t/{name}", name, size, time)


def gone(name):
    return Pair(record(name), None, State.GONE)


def edited(name, time=NEW):
    outcome = Outcome(name, Status.MODIFIED, reason=Verdict.EDIT.reason)
    finding = Finding(outcome, verdict=Verdict.EDIT)
    return Pair(record(name), file(name, time=time), State.DIFFERS, finding)


def resembling(name, of, distance):
    outcome = Outcome(name, Status.REPAIRABLE)
    finding = Finding(outcome, SIZE, verdict=Verdict.ROT, distance=(distance, 0))
    return Pair(record(of), file(name), State.DIFFERS, finding, by_likeness=True)
