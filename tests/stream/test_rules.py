"""For each rule about frames that lie in another's place, an input that goes wrong without it."""

import pytest

import eccstream
from eccstream.stream.losses import Loss
from tests.stream.splices import PAYLOADS, salvaged, spliced

MENDED = {
    "a block over a frame that outweighs it": ("L", "t:0-8 L:8-"),
    "a block inside the latest frame": ("A", "A:0-63 B:63-"),
    "a small container's start in the latest frame's end": ("L", "L:0-24 t:0-4"),
    "the latest frame's own start inside it": ("s", "s:0-7 s:0-1 0:0-2"),
    "the latest frame's end twice over": ("L", "L L:21-"),
    "a frame's rest after an insertion": ("L", "L:0-24 0:0-20 L:24-"),
    "a first frame that a cut left beside the second": ("A", "A:0-8 A:17-"),
    "a few sectors out of step": ("A", "A:0-48 t:7-9 A:48-"),
    "a few sectors more than an eighth of a frame out of step": ("A", "A:0-31 V:43-51 A:31-"),
    "another's frame before ours, in the same place": ("A", "A:0-32 B:32-48 A:32-"),
    "another version's frame before ours": ("A", "A:0-46 V:46-51 A:46-"),
    "two frames of another version before ours": ("A", "A:0-32 V:32- A:32-"),
    "a join after a cut that leaves two thirds": ("LM", "L:0-21 M"),
    "a block of the container that is joined on": ("LM", "L:0-13 M:13-17 L:17- M"),
    "two whole copies": ("ss", "s s"),
}

REFUSED = {
    "a minority in a place where a rival was": ("s", "s:0-1 t:1-4", Loss.CUT_SHORT, 0),
    "a lost frame with a rival in step": ("s", "M:0-5 s:5-", Loss.TOO_LITTLE_LEFT, 0),
    "a first frame's minority among rivals": ("s", "t:0-1 M:1-9", Loss.CUT_SHORT, 0),
    "a middle part where no frame was due": ("s", "0:0-6 t:5-8", Loss.TOO_LITTLE_LEFT, 0),
    "a narrow win with no digest": ("L", "L:0-5 M:5-19 0:0-1 M:20-22", Loss.CUT_SHORT, 0),
    "a ruin before a container": ("LM", "L:22- M", Loss.TOO_LITTLE_LEFT, 0),
    "a join after a cut that leaves less": ("s", "s:0-5 L", Loss.UNCLEAR_JOIN, 3),
    "two containers that end together": ("LM", "L M:0-19 t", Loss.TOO_DAMAGED, 39_104),
    "a copy of which half is gone": ("s", "0:0-5 s:5- s", Loss.UNCLEAR_JOIN, 3),
    "a copy after one with no head": ("A", "A:32- A", Loss.FRAME_MISSING, 15_064),
    "sectors of a frame with others between": ("A", "A:0-51 A:5-", Loss.TOO_DAMAGED, 26_880),
    "a frame that starts over": ("L", "L:0-26 L:10-21", Loss.UNCLEAR_JOIN, 20_000),
    "more frames of another than of ours": ("A", "A:0-16 B:16-48 A:48-", Loss.END_MISSING, 7968),
    "a frame after one of unknown length": (
        "F",
        "F:0-8 0:0-1 F:9-11 0:0-6 F:17-19",
        Loss.TOO_DAMAGED,
        5869,
    ),
}

NO_DESCRIPTOR = {
    "ours": ("A:17-20", "A:32-", 26_056),
    "the next of ours links to another": ("B:17-20", "A:32-", 23_032),
    "the next links to it, and is not ours": ("B:17-20", "B:32-48", 7968),
    "ours comes after all": ("B:17-20", "A:16-", 31_000),
    "the wrong serial": ("A:33-36", "", 7968),
}


@pytest.mark.parametrize(("meant", "recipe"), MENDED.values(), ids=MENDED)
def test_what_is_plainly_damage_is_mended(meant, recipe):
    assert eccstream.decode(spliced(recipe)) == b"".join(PAYLOADS[name] for name in meant)


@pytest.mark.parametrize(("meant", "recipe", "loss", "right"), REFUSED.values(), ids=REFUSED)
def test_what_has_two_readings_is_refused(meant, recipe, loss, right):
    assert salvaged(spliced(recipe), meant) == (loss, right, 0)


@pytest.mark.parametrize(("middle", "rest", "right"), NO_DESCRIPTOR.values(), ids=NO_DESCRIPTOR)
def test_sectors_with_no_descriptor_are_salvaged_only_if_they_are_ours(middle, rest, right):
    assert salvaged(spliced(f"A:0-16 0:0-1 {middle} 0:0-12 {rest}"), "A")[1:] == (right, 0)
