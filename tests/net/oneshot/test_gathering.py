"""Datagrams that are lost, doubled, out of order or a stranger's, with the time made up."""

import numpy as np
import pytest

import eccstream
from eccstream.net.oneshot import gathering
from eccstream.net.oneshot.gathering import QUIET_SECONDS, Gatherer
from eccstream.stream.sector import FrameId, read_label
from tests.support import MIB, overwritten, random_bytes

DATA = random_bytes(6 * MIB + 77)
PACE = 1e-4


def sectors(data, span=2 * MIB):
    container = eccstream.encode(data, "bch", span)
    return [container[at : at + 1024] for at in range(0, len(container), 1024)]


@pytest.fixture(scope="module")
def sent():
    return sectors(DATA)


def gathered(datagrams, pace=PACE, wait=3 * QUIET_SECONDS):
    """What leaves while these come and for a while after. None stands for a lost datagram."""
    gatherer, frames = Gatherer(), []
    for index, datagram in enumerate(datagrams):
        if datagram is not None:
            gatherer.feed(datagram, index * pace)
        if index % 16 == 0:
            frames += gatherer.frames(index * pace)
    return b"".join([*frames, *gatherer.frames(len(datagrams) * pace + wait)])


def lossy(datagrams, share, rng):
    return [None if rng.random() < share else datagram for datagram in datagrams]


def disordered(datagrams, places, rng):
    order = np.argsort(np.arange(len(datagrams)) + rng.uniform(0, places, len(datagrams)))
    return [datagrams[index] for index in order]


@pytest.mark.parametrize("seed", range(4))
def test_loss_doubles_strangers_and_disorder_at_once(sent, seed):
    rng = np.random.default_rng(seed)
    others = sectors(random_bytes(len(DATA), seed + 1))
    arriving = []
    for datagram, other in zip(lossy(sent, 0.06, rng), others, strict=True):
        extras = [datagram, other, rng.bytes(1024), b"", b"hello", b"\xec" * 1024]
        arriving += [datagram, *(extra for extra in extras if rng.random() < 0.05)]
    assert eccstream.decode(gathered(disordered(arriving, 1500, rng))) == DATA


@pytest.mark.parametrize("pace", [PACE, 0.1], ids=["fast", "slow"])
@pytest.mark.parametrize("where", [0, 0.3, 0.88, 1])
def test_an_outage_of_a_tenth_of_a_frame(where, pace):
    datagrams = sectors(DATA[:MIB])
    burst = len(datagrams) // 10
    start = int(where * (len(datagrams) - burst))
    datagrams[start : start + burst] = [None] * burst
    assert eccstream.decode(gathered(datagrams, pace, 1 + 400 * pace)) == DATA[:MIB]


def test_a_frame_waits_out_an_outage_in_its_parity():
    datagrams = sectors(DATA[:MIB])
    datagrams[-120:-20] = [None] * 100
    assert gathered(datagrams, 0.1, 10) == b"".join(d or bytes(1024) for d in datagrams)


@pytest.mark.parametrize("size", [0, 1, 5000])
def test_a_small_container_without_its_first_and_last_datagrams(size):
    assert eccstream.decode(gathered(sectors(DATA[:size])[1:-1])) == DATA[:size]


def test_more_frames_than_there_are_serials():
    datagrams = lossy(sectors(DATA[:MIB], span=32 << 10), 0.02, np.random.default_rng(0))
    assert eccstream.decode(gathered(datagrams)) == DATA[:MIB]


@pytest.mark.parametrize("is_recent", [True, False])
def test_a_frame_may_have_the_labels_of_one_that_has_left(is_recent, monkeypatch):
    span, colliding = eccstream.Encoder("bch", 4096).span, 604_299  # found by trying
    data = bytes(16 * span) + colliding.to_bytes(span, "little") + bytes(4 * span)
    datagrams = sectors(data, span)
    twin = 16 * FrameId.parse(read_label(datagrams[0])).geometry.sectors
    assert read_label(datagrams[twin]) == read_label(datagrams[0])
    if is_recent:
        datagrams.insert(twin - 20, datagrams[0])  # a late double
    else:
        monkeypatch.setattr(gathering, "DISORDER", 20)
        datagrams[twin] = None
    assert eccstream.decode(gathered(datagrams, pace=0.1, wait=10)) == data


@pytest.mark.parametrize("at", [1, 3, 500, 3000])
def test_a_strangers_whole_container_is_not_taken_for_ours(sent, at):
    assert gathered([*sent[:at], *sectors(b"theirs"), *sent[at:]]) == b"".join(sent)


@pytest.mark.parametrize("sizes", [(5, 9), (200_000, 600_000), (600_000, 5), (5 * MIB, 6 * MIB)])
@pytest.mark.parametrize("loss", [0, 0.04])
def test_of_two_containers_the_first_is_taken(sizes, loss):
    first, second = (random_bytes(size, size) for size in sizes)
    arriving = lossy(sectors(first) + sectors(second), loss, np.random.default_rng(1))
    assert eccstream.decode(gathered(arriving)) == first


@pytest.mark.parametrize("left", [slice(0, 50), slice(-50, None), slice(100, None, 2)], ids=str)
@pytest.mark.parametrize("size", [200_000, 5 * MIB])
@pytest.mark.parametrize("pause", [0, 50_000])
def test_a_first_container_that_is_ruined_is_not_passed_over(left, size, pause):
    arriving = sectors(DATA[:size])[left] + [None] * pause + sectors(b"the second")
    with pytest.raises(eccstream.DamageError):
        eccstream.decode(gathered(arriving))


def test_a_later_frame_may_come_before_the_first():
    datagrams = sectors(DATA[:100_000], span=32 << 10)
    frame = FrameId.parse(read_label(datagrams[0])).geometry.sectors
    assert eccstream.decode(gathered(datagrams[frame:] + datagrams[:frame])) == DATA[:100_000]


def test_a_sound_copy_replaces_a_damaged_one_and_never_the_reverse(sent):
    hurt = [overwritten(datagram, 500, b"oops") for datagram in sent[5:7]]
    assert gathered([*sent[:5], hurt[0], *sent[5:7], hurt[1], *sent[7:]]) == b"".join(sent)


def test_a_lost_frame_is_named_and_the_rest_still_comes(sent):
    frame = FrameId.parse(read_label(sent[0])).geometry.sectors
    with pytest.raises(eccstream.DamageError) as caught:
        eccstream.decode(gathered(sent[: frame + 300] + sent[frame + 900 :]))
    ranges = caught.value.report.lost_ranges
    assert 2 * MIB < ranges[0][0] < ranges[-1][1] < 5 * MIB
    assert caught.value.report.payload_bytes == len(DATA)


def test_strays_do_not_start_the_clock_or_keep_it_going(sent):
    gatherer, others = Gatherer(), sectors(random_bytes(len(DATA), 9))
    for datagram in others[1:4]:
        gatherer.feed(datagram, 1)
    assert gatherer.heard_at() is None
    for datagram in sent[:3000]:
        gatherer.feed(datagram, 2)
    assert len(list(gatherer.frames(4))) == 1
    for datagram in others[:100]:
        gatherer.feed(datagram, 5)
    assert gatherer.heard_at() == 2
    assert b"".join(gatherer.rest()).rstrip(b"\0") in b"".join(sent)


def test_piles_of_strangers_are_let_go(sent, monkeypatch):
    monkeypatch.setattr(gathering, "MOST_PILES", 8)
    monkeypatch.setattr(gathering, "MOST_SECTORS", 6000)
    gatherer = Gatherer()
    for datagram in (sectors(bytes([number]))[1] for number in range(50)):
        gatherer.feed(datagram, 0)
    assert len(gatherer._piles) == 8
    for datagram in sent:
        gatherer.feed(datagram, 0)
    assert sum(len(pile.sectors) for pile in gatherer._piles.values()) <= 6000
