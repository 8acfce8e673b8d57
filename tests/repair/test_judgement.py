"""Telling an edit from rot, as a table."""

from dataclasses import replace

import pytest

from eccstream.repair.judgement import (
    LONGEST_SLIP,
    Changes,
    Evidence,
    Verdict,
    judge,
    needs_changes,
    same_time,
)

SECOND = 10**9
HOUR = 3600 * SECOND
THEN, LATER = 1_600_000_001_123_456_789, 1_700_000_000_987_654_321
SIZE = 1_000_000
CHANGED = Evidence(SIZE, SIZE, THEN, THEN, differs=True, intact=0.9)
NEW = {"mtime_ns": LATER}
FLIPS, BLANKS, WRITING = Changes(flipped=3), Changes(blank=4096), Changes(other=2)

# The facts that differ from CHANGED; the verdict; the verdict with force.
TABLE = [
    ({"differs": False}, "same", "same"),
    ({"differs": False, **NEW}, "same", "same"),
    ({}, "rot", "rot"),
    ({"size": 0}, "rot", "rot"),
    ({"mtime_ns": THEN // SECOND * SECOND + HOUR}, "rot", "rot"),
    ({"size": SIZE + LONGEST_SLIP}, "rot", "rot"),
    ({"size": SIZE + LONGEST_SLIP + 1}, "grown", "rot"),
    ({"size": SIZE + 3 * LONGEST_SLIP, "slips": 3}, "rot", "rot"),
    ({"size": SIZE + 3 * LONGEST_SLIP + 1, "slips": 3}, "grown", "rot"),
    ({"size": 6 * SIZE, "only_added_to": True}, "edit", "rot"),
    (NEW, "edit", "rot"),
    ({**NEW, "changes": WRITING}, "edit", "rot"),
    ({**NEW, "changes": Changes()}, "edit", "rot"),
    ({**NEW, "changes": FLIPS}, "flipped_bits", "rot"),
    ({**NEW, "changes": Changes(flipped=8, other=2)}, "flipped_bits", "rot"),
    ({**NEW, "changes": Changes(flipped=7, other=2)}, "edit", "rot"),
    ({**NEW, "changes": BLANKS}, "blank_blocks", "rot"),
    ({**NEW, "changes": Changes(flipped=1, blank=512)}, "blank_blocks", "rot"),
    ({**NEW, "changes": Changes(blank=4096, other=1)}, "edit", "rot"),
    ({**NEW, "changes": FLIPS, "size": SIZE + 1}, "edit", "rot"),
    ({**NEW, "size": 0}, "emptied", "rot"),
    ({**NEW, "changes": Changes(), "size": 5}, "cut_short", "rot"),
    ({**NEW, "changes": FLIPS, "size": 5}, "cut_short", "rot"),
    ({**NEW, "changes": WRITING, "size": 5}, "edit", "rot"),
    ({**NEW, "changes": Changes(blank=SIZE, all_blank=True)}, "zero_filled", "rot"),
    ({**NEW, "changes": Changes(blank=9, all_blank=True), "size": 2 * SIZE}, "zero_filled", "rot"),
    ({**NEW, "changes": Changes(all_blank=True), "size": 2 * SIZE}, "edit", "rot"),
    ({"renamed": True, "intact": 0.51}, "rot", "rot"),
    ({"renamed": True, "intact": 0.5}, "other_file", "other_file"),
    ({"renamed": True, "intact": 0.1, "changes": BLANKS}, "rot", "rot"),
    ({"renamed": True, "intact": 0.1, **NEW}, "edit", "other_file"),
    ({"renamed": True, "intact": 0.0, **NEW}, "other_file", "other_file"),
    ({"moved": True, **NEW, "changes": FLIPS}, "rot", "rot"),
    ({"moved": True, **NEW, "changes": BLANKS}, "rot", "rot"),
    ({"moved": True, **NEW, "changes": WRITING}, "edit", "rot"),
    ({"moved": True, **NEW, "changes": Changes(), "size": 5}, "cut_short", "rot"),
]  # fmt: skip


@pytest.mark.parametrize(("facts", "verdict", "forced"), TABLE)
def test_the_verdict(facts, verdict, forced):
    evidence = replace(CHANGED, **facts)
    assert (judge(evidence), judge(evidence, force=True)) == (verdict, forced)


@pytest.mark.parametrize("force", [False, True])
@pytest.mark.parametrize("facts", [row[0] for row in TABLE])
def test_changes_matter_only_where_they_are_asked_for(facts, force):
    evidence = replace(CHANGED, **facts)
    verdicts = {judge(replace(evidence, changes=c), force=force) for c in (None, FLIPS, WRITING)}
    assert len(verdicts) == 1 or needs_changes(evidence, force=force)


def test_each_suspect_has_its_own_reason():
    assert len({verdict.reason for verdict in Verdict if verdict.suspect}) == 6


@pytest.mark.parametrize("tick", [1, 100, 1000, 10**6, 10**7, SECOND, 2 * SECOND])
@pytest.mark.parametrize("hours", [0, 1, -1, 5.5, 5.75, -12, 14])
def test_a_time_that_was_rounded_or_shifted_is_the_same(tick, hours):
    for rounded in (THEN // tick * tick, -(-THEN // tick) * tick):
        assert same_time(THEN, rounded + int(hours * HOUR))


@pytest.mark.parametrize(
    "now",
    [THEN + 1, THEN + SECOND, THEN + HOUR + 1, THEN + HOUR // 4, THEN + 15 * HOUR, THEN + 24 * HOUR]
    + [(THEN // SECOND + seconds) * SECOND for seconds in (-3, -2, 2, 3)],
)
def test_any_other_time_is_new(now):
    assert not same_time(THEN, now)
