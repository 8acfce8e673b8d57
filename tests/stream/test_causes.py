"""A loss is put down to its real cause."""

import re

import numpy as np
import pytest

import eccstream
from eccstream.damage import flip_at_rate
from eccstream.stream.decoder import FrameDecoder
from eccstream.stream.losses import Loss
from tests.support import KIB, MIB, overwritten, random_bytes, run_json

DATA = random_bytes(300 * KIB)
ONE, FRAMED = eccstream.encode(DATA), eccstream.encode(DATA, span=60 * KIB)
FRAME = 69 * KIB
CONVERSIONS = {
    "LF to CR LF": lambda data: data.replace(b"\n", b"\r\n"),
    "unix2dos": lambda data: re.sub(b"\r?\n", b"\r\n", data),
    "LF to CR": lambda data: data.replace(b"\n", b"\r"),
    "read as text": lambda data: re.sub(b"\r\n?", b"\n", data),
}


def loss_of(container):
    return list(FrameDecoder().run([memoryview(container)]))[-1].loss


@pytest.mark.parametrize("container", [ONE, FRAMED, eccstream.encode(DATA, "bch")], ids=len)
def test_a_container_that_is_cut_short_is_called_that(container):
    for size in [12, 700, 1024, 5000, FRAME, FRAME + 5, FRAME + 2000, 200_000, 280_000]:
        assert loss_of(container[:size]) is Loss.CUT_SHORT, size
    with pytest.raises(eccstream.DamageError, match="it is cut short") as failure:
        eccstream.decode(container[:200_000])
    assert failure.value.reason == "cut_short"


def test_info_calls_it_that_too(tmp_path):
    (tmp_path / "cut.ecc").write_bytes(ONE[:200_000])
    status, [facts] = run_json("info", tmp_path / "cut.ecc")
    assert (status, facts["reason"]) == (4, "cut_short")


def test_other_damage_is_not_called_a_cut():
    holed = overwritten(ONE, 10 * KIB, bytes(100 * KIB))
    assert loss_of(holed) is loss_of(holed[:-3000]) is Loss.TOO_DAMAGED
    assert loss_of(ONE[:50_000] + ONE[150_000:]) is Loss.TOO_DAMAGED
    assert loss_of(overwritten(FRAMED, 0, bytes(30 * KIB))[:200_000]) is Loss.TOO_DAMAGED
    assert loss_of(FRAMED[:FRAME] + bytes(len(FRAMED) - FRAME)) is Loss.END_MISSING


@pytest.mark.parametrize("convert", CONVERSIONS.values(), ids=CONVERSIONS)
def test_converted_line_ends_are_called_that(convert):
    with pytest.raises(eccstream.DamageError, match="line ends were converted") as failure:
        eccstream.decode(convert(ONE))
    assert failure.value.reason == "line_ends"


def test_so_are_line_ends_that_lost_their_cr():
    container = eccstream.encode(random_bytes(2 * MIB), "hamming:1023,1013")
    assert loss_of(container.replace(b"\r\n", b"\n")) is Loss.LINE_ENDS


def test_and_a_container_in_which_that_left_no_sector_whole():
    container = eccstream.encode(random_bytes(5000)).replace(b"\n", b"\r\n")
    assert loss_of(container[100:]) is Loss.LINE_ENDS


def test_noise_and_text_are_not_put_down_to_line_ends():
    noisy = bytearray(ONE)
    flip_at_rate(noisy, 1e-2, np.random.default_rng(1))
    assert loss_of(noisy) in (Loss.TOO_DAMAGED, Loss.TOO_LITTLE_LEFT)
    with pytest.raises(eccstream.FormatError):
        eccstream.decode(b"\xec\x05 a line of text\r\n" * 5000)
