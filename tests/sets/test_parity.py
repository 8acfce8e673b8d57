"""The thresholds by which a set compares a file with a member."""

from dataclasses import replace

import pytest

from eccstream.disk.reading import no_progress
from eccstream.match.terms import Source, State, Trial
from eccstream.parity.sizing import spread_for
from eccstream.repair.assess import Checking
from eccstream.repair.judgement import LONGEST_SLIP
from eccstream.sets import parity
from eccstream.sets.look import Reading, look_at_set
from eccstream.sets.parity import SetParity
from eccstream.sets.place import Place
from eccstream.sets.recovery import Recovery
from eccstream.sets.selection import Selection
from tests.archive.harm import all_of, flips, insert, noise, run_of
from tests.scrub.kinds import Protected
from tests.sets.trees import plant, protect
from tests.support import rot


@pytest.fixture
def solvings(monkeypatch):
    calls, real = [], Recovery.mend
    monkeypatch.setattr(Recovery, "mend", lambda self: calls.append(1) or real(self))
    return calls


def verdict(folder, change, *, new_time=True, **options):
    tree = Protected(plant(folder, {"a": noise(1_100_000)}))
    protect(folder)
    rot(tree / "a", change)
    if new_time:
        tree.touch("a")
    place = Place(str(tree.top), "", str(tree / "parity.eccs"), "")
    look = look_at_set(place, Selection(), Reading.NONE, Checking(), no_progress)
    pair = look.pair(1, State.DIFFERS)
    asked = replace(SetParity(place), **options)
    [finding] = asked.compare([Trial(pair)], {pair.record: Source(None)})
    return finding.verdict


@pytest.mark.parametrize(("changed", "is_solved"), [(1024, True), (1025, False)])
def test_one_lone_flip_among_very_many_changed_sectors_is_chance(
    tmp_path, solvings, changed, is_solved
):
    sector_size = spread_for([1_100_000]).sector_size
    change = all_of(run_of(0, changed * sector_size), flips(1_099_000))
    assert verdict(tmp_path, change, frugal=True) == "edit"
    assert bool(solvings) == is_solved


@pytest.mark.parametrize(("growth", "found"), [(LONGEST_SLIP, "rot"), (LONGEST_SLIP + 1, "grown")])
def test_growth_under_the_old_time_is_a_slip_up_to_a_point(tmp_path, growth, found):
    assert verdict(tmp_path, insert(5000, growth), new_time=False) == found


def test_flips_are_counted_in_every_batch_of_sectors(tmp_path, monkeypatch, solvings):
    monkeypatch.setattr(parity, "_SECTORS_AT_ONCE", 100)
    assert verdict(tmp_path, flips(1_099_000), frugal=True) == "flipped_bits"


def test_a_file_that_grew_under_a_new_time_is_an_edit_without_solving(tmp_path, solvings):
    assert (verdict(tmp_path, insert(5000, 1)), solvings) == ("edit", [])
