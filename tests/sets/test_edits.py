"""Members are judged as files with sidecars are, and their repairs can be undone."""

import os

import pytest

from eccstream import archive
from eccstream.repair.undo import stored as undo_file
from tests.archive.harm import flips, noise, run_of, splice, zeros
from tests.sets.forge import payload_of_set, write_payload
from tests.sets.trees import FILES, news, protect, repair, state, update, verify
from tests.support import overwritten, rot


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda data: b"", "emptied"),
        (lambda data: bytes(len(data) + 1), "zero_filled"),
        (lambda data: data[:-5000], "lost_its_end"),
        (flips(5, 300_000), "flipped_bits"),
        (zeros(8192, 4096), "blank_blocks"),
    ],
)
def test_what_looks_like_damage_under_a_new_time_waits_for_a_decision(top, change, reason):
    (top / "big").write_bytes(change(FILES["big"]))
    before = state(top, ours=True)
    assert repair(top) == {"big": f"modified {reason}"}
    assert update(top) == {"big": f"modified {reason}", "parity.eccs": "modified set_not_written"}
    assert state(top, ours=True) == before
    protect(top, force=True)
    assert verify(top) == {}


@pytest.mark.parametrize(
    "change",
    [
        splice(9, 5, b"words"),
        splice(9, 50, b""),
        lambda data: data + b"more",
        lambda _: noise(400_000),
    ],
)
def test_ordinary_edits_pass_unasked(top, change):
    (top / "big").write_bytes(change(FILES["big"]))
    assert verify(top) == {"big": "modified edited"}
    assert (update(top), verify(top)) == ({"parity.eccs": "protected"}, {})


def test_a_file_that_grew_much_under_its_old_time_is_not_cut_back(top):
    rot(top / "docs/a", lambda data: data + noise(100_000))
    rot(top / "docs/b", lambda data: noise(100_000))
    assert repair(top) == {"docs/a": "modified edited", "docs/b": "modified grown"}


def test_a_copy_with_rounded_and_shifted_times_is_the_same_folder(top):
    rot(top / "docs/a", flips(0))
    for name in FILES:
        os.utime(top / name, (1_600_003_600, 1_600_003_600))
    assert protect(top, update=True).extras["written"] is False
    assert repair(top, no_undo=True) == {"docs/a": "repaired"}
    assert not (top / "parity.eccu").exists()


def test_edits_that_kept_their_times_can_be_had_back_one_by_one_or_all(top, monkeypatch):
    names = ["big", "docs/a", "docs/b"]
    for name in names:
        rot(top / name, run_of(100, 3000))
    edited, saves, payload = state(top), [], undo_file.UndoFile._payload
    monkeypatch.setattr(
        undo_file.UndoFile, "_payload", lambda self: saves.append(1) or payload(self)
    )
    kept = {
        o.path: o.extras["undo_file"] for o in archive.repair(top) if o.reason == "displaced_kept"
    }
    assert kept == {str(top / name): str(top / "parity.eccu") for name in names}
    assert (len(saves), (top / "parity.eccu").stat().st_mode & 0o077) == (1, 0)

    undone = {"docs/a": "repaired undone", "parity.eccs": "protected"}
    assert news(archive.repair(top / "docs/a", undo=True), top) == undone
    assert (state(top)["docs/a"], (top / "big").read_bytes()) == (edited["docs/a"], FILES["big"])
    assert repair(top, undo=True).keys() == {"big", "docs/b", "parity.eccs"}
    assert (state(top), repair(top), (top / "parity.eccu").exists()) == (edited, {}, False)
    assert repair(top, undo=True) == {}


def test_an_undo_seals_in_no_other_damage(top):
    edit = rot(top / "docs/a", run_of(100, 3000))
    repair(top)
    rot(top / "big", flips(0))
    assert news(archive.repair(top / "docs/a", undo=True), top) == {
        "docs/a": "repaired undone",
        "parity.eccs": "protected",
    }
    assert repair(top) == {"big": "repaired"}
    assert ((top / "docs/a").read_bytes(), (top / "big").read_bytes()) == (edit, FILES["big"])
    assert verify(top) == {}


def test_an_undo_does_not_write_through_a_hard_link(top, tmp_path):
    rot(top / "docs/a", run_of(100, 3000))
    repair(top)
    os.link(top / "docs/a", tmp_path / "outside")
    assert repair(top, undo=True) == {"docs/a": "error"}
    assert (tmp_path / "outside").read_bytes() == FILES["docs/a"]


def test_deep_finds_and_replaces_parity_that_was_computed_wrongly(top):
    stored = (top / "parity.eccs").read_bytes()
    header, manifest, body = payload_of_set(top / "parity.eccs")
    write_payload(top / "parity.eccs", header, manifest.pack(), overwritten(body, 5000, b"wrong"))
    assert (verify(top), verify(top, deep=True)) == ({}, {"parity.eccs": "repairable parity_wrong"})
    assert repair(top, deep=True) == {"parity.eccs": "repaired"}
    assert (top / "parity.eccs").read_bytes() == stored


def test_salvage_writes_what_is_left_and_says_what_is_not(top, tmp_path):
    damaged = rot(top / "big", zeros(0, 300_000))
    out = tmp_path / "out"
    assert news(archive.repair(top, output=out), top) == {"big": "beyond_repair parity_exceeded"}
    assert not (out / "big").exists()
    found = archive.repair(top, output=out, salvage=True)
    assert (news(found, top), (out / "big").read_bytes()) == (
        {"big": "beyond_repair salvaged"},
        damaged,
    )
