"""Each threshold of the matching, from both sides."""

from collections import Counter

import pytest

from eccstream.disk.reading import open_regular
from eccstream.match.doubts import Doubts
from eccstream.match.marks import MarkIndex, Marks, marks_in, recorded_marks
from eccstream.match.pairing import MOST_TRIES, Equals, Likeness, renamed_folders
from eccstream.match.ruling import rule_on
from eccstream.match.terms import Case, Pair, State
from tests.archive.harm import noise
from tests.match.cases import NEW, OLD, SIZE, edited, file, gone, record, resembling

SECOND = 10**9
NO_EQUALS = Equals([], [], {})


def state_of_an_edit(retimed, steady=0, time=NEW):
    times = {f"/t/{number}": NEW for number in range(retimed)}
    case = Case([edited("a", time)], retimed=times, steady=Counter({"/t": steady}))
    [pair] = rule_on(case, NO_EQUALS, [], {}).pairs
    return pair.state


@pytest.mark.parametrize(
    ("retimed", "steady", "state"),
    [(2, 0, State.EDITED), (3, 0, State.DOUBTFUL), (8, 2, State.EDITED), (9, 2, State.DOUBTFUL)],
)
def test_times_are_lost_if_three_files_in_four_have_new_ones(retimed, steady, state):
    assert state_of_an_edit(retimed, steady) == state


@pytest.mark.parametrize("side", [-1, 1])
def test_only_a_time_within_an_hour_of_the_copy_is_doubted(side):
    assert state_of_an_edit(3, time=NEW + side * 3599 * SECOND) == State.DOUBTFUL
    assert state_of_an_edit(3, time=NEW + side * 3601 * SECOND) == State.EDITED


@pytest.mark.parametrize(
    ("tried", "state"), [(MOST_TRIES, "DAMAGED"), (MOST_TRIES + 1, "DOUBTFUL")]
)
def test_no_record_is_sure_while_others_are_untried(tried, state):
    likely = [resembling("z", str(number), number - 100) for number in range(tried)]
    case = Case([gone(str(number)) for number in range(tried)], [file("z")])
    first = rule_on(case, NO_EQUALS, likely, {}).pairs[0]
    assert (first.record.shown, first.state.name) == ("0", state)


def test_a_tie_between_two_records_is_a_doubt():
    likely = [resembling("z", name, -100) for name in "ab"]
    ruling = rule_on(Case([gone("a"), gone("b")], [file("z")]), NO_EQUALS, likely, {})
    assert ruling.held["/t/z"].outcome.reason == "origin_unsure"


@pytest.mark.parametrize(("moved", "renamed"), [(2, {}), (3, {"/t/old": "/t/new"})])
def test_a_folder_is_renamed_if_over_half_of_its_files_went_along(moved, renamed):
    case = Case([gone(f"old/{n}") for n in range(4)], [], {"/t/old"}, {"/t/new"})
    moves = [Pair(record(f"old/{n}"), file(f"new/{n}"), State.INTACT) for n in range(moved)]
    assert renamed_folders(case, moves) == renamed


@pytest.mark.parametrize(("records", "rounded_fits"), [(64, True), (65, False)])
def test_among_many_records_of_one_size_only_exact_times_are_tried(records, rounded_fits):
    times = [OLD + number * 7 * SECOND for number in range(records)]
    doubts = Doubts(Case([Pair(record(str(t), time=t), None, State.GONE) for t in times]))
    assert doubts.needs_reading(file("z"))
    assert doubts.needs_reading(file("z", time=OLD // SECOND * SECOND)) == rounded_fits


def likeness(records, keys=(), files=1):
    return Likeness({one: Marks(one.size, 512, tuple(keys)) for one in records}, {}, files)


@pytest.mark.parametrize(("shared", "is_found"), [(3, False), (4, True)])
def test_a_file_of_another_size_must_share_a_quarter_of_the_marks(shared, is_found):
    found = likeness([record("a")], range(16)).records_for(
        file("z", SIZE + 1, NEW), list(range(shared)), ()
    )
    assert found == [record("a")] * is_found


def test_without_a_mark_in_common_four_records_are_guessed():
    records = [record(str(number)) for number in range(9)]
    assert len(likeness(records).records_for(file("z"), [99], ())) == 4


@pytest.mark.parametrize(("size", "is_guessed"), [(2499, 0), (2500, 1), (10_000, 1), (10_001, 0)])
def test_a_guess_is_between_half_and_twice_the_size(size, is_guessed):
    assert len(likeness([record("a")]).records_for(file("z", size), [99], ())) == is_guessed


@pytest.mark.parametrize(
    ("size", "files", "is_guessed"),
    [(64 << 10, 99, 1), ((64 << 10) + 1, MOST_TRIES, 1), ((64 << 10) + 1, MOST_TRIES + 1, 0)],
)
def test_a_size_alone_is_a_clue_only_where_trying_is_cheap(size, files, is_guessed):
    found = likeness([record("a", size)], files=files).records_for(file("z", size, NEW), [99], ())
    assert len(found) == is_guessed


@pytest.mark.parametrize(("sharing", "voters"), [(64, 64), (65, 1)])
def test_a_mark_that_many_share_brings_in_no_record_beside_a_rare_one(sharing, voters):
    index = MarkIndex([Marks(SIZE, 512, (7, 100 + number)) for number in range(sharing)])
    votes = index.votes([7, 100])
    assert (len(votes), votes[0]) == (voters, 2)


def test_the_first_sectors_are_all_marked_and_the_rest_ever_more_thinly():
    asked = []
    recorded_marks(100 * 512, 512, lambda places: asked.extend(places) or [])
    assert asked == [*range(17), 24, 36, 54, 81]


def test_beyond_its_head_a_file_is_read_only_for_records_of_its_size(tmp_path):
    (tmp_path / "f").write_bytes(noise(300 * 1024))
    with open_regular(str(tmp_path / "f")) as opened:
        head, whole = (marks_in(opened, {1024: beyond}) for beyond in (False, True))
    assert (len(head), len(whole)) == (20, 24)
    assert whole[:20] == head
