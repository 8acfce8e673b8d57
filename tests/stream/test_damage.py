import tracemalloc

import numpy as np
import pytest

import eccstream
from eccstream import DamageError, Decoder, Encoder, LimitError, VersionError
from eccstream.damage import flip_at_rate
from eccstream.stream.decoder import FrameDecoder
from eccstream.stream.events import Payload
from eccstream.stream.sector import COUNT_BIT, FAMILY_BIT
from tests.stream import trials
from tests.stream.forge import forged_frame, relabelled, sealed
from tests.support import KIB, MIB, overwritten, random_bytes

DATA = random_bytes(MIB)
CONTAINER = eccstream.encode(DATA)
FRAMED = eccstream.encode(DATA, span=120 * KIB)
FRAME, PAYLOAD = 144 * KIB, Encoder(span=120 * KIB).span


def counts(container, data=DATA):
    assert eccstream.decode(container) == data
    report = eccstream.verify(container)
    return report.corrected_bits, report.rebuilt_sectors, report.resyncs


def loss(container):
    with pytest.raises(DamageError) as failure:
        eccstream.decode(container)
    return failure.value.report.lost_ranges


@pytest.mark.parametrize("rate", [1e-6, 1e-5, 1e-4, 1e-3, 2e-3])
def test_every_flipped_bit_is_counted(rate):
    damaged = bytearray(CONTAINER)
    flips = flip_at_rate(damaged, rate, np.random.default_rng(1))
    assert counts(damaged) == (flips, 0, 0)


def test_each_bit_of_a_label_or_a_crc_counts_as_one():
    container = eccstream.encode(b"hello")
    for start in (0, 8 * KIB):
        for bit in [*range(96), *range(8160, 8192)]:
            damaged = bytearray(container)
            damaged[start + bit // 8] ^= 1 << bit % 8
            assert counts(damaged, b"hello") == (1, 0, 0)


@pytest.mark.parametrize("kind", ["noise", "zeros", "cut"])
def test_a_run_of_a_tenth_is_mended_at_any_offset(kind):
    length = len(CONTAINER) // 10
    filler = {"noise": random_bytes(length), "zeros": bytes(length), "cut": b""}[kind]
    for at in [*range(0, len(CONTAINER) - length, 54_321), 1, 1023, len(CONTAINER) - length]:
        assert eccstream.decode(CONTAINER[:at] + filler + CONTAINER[at + length :]) == DATA


def test_a_megabyte_is_mended_across_the_shortest_frames():
    data = random_bytes(Encoder().span + 1)
    container = eccstream.encode(data)
    for at in (0, len(container) // 2 - 10**6, len(container) // 2 - 999, len(container) - 10**6):
        assert eccstream.decode(container[:at] + container[at + 10**6 :]) == data


def test_rebuilt_sectors_and_the_worst_stripe_are_exact():
    damaged = overwritten(CONTAINER, 100 * KIB, bytes(34 * KIB))
    assert counts(damaged) == (0, 34, 0)
    assert eccstream.verify(damaged).capacity_used == 2 / 8


@pytest.mark.parametrize(
    ("at", "removed", "added", "expected"),
    [
        (500_000, 1, 0, (0, 1, 1)),
        (500_000, 0, 3, (0, 1, 1)),
        (400 * KIB, 4 * KIB, 0, (0, 4, 1)),
        (400 * KIB, 0, KIB, (0, 0, 1)),
        (0, 0, 5000, (0, 0, 1)),
        (0, 1, 0, (0, 1, 1)),
        (900_000, 0, 2 * MIB, (0, 1, 1)),
    ],
)
def test_slips(at, removed, added, expected):
    assert counts(CONTAINER[:at] + random_bytes(added) + CONTAINER[at + removed :]) == expected


def test_slips_in_noise_that_few_crcs_survive():
    damaged = bytearray(FRAMED)
    flip_at_rate(damaged, 3e-4, np.random.default_rng(2))
    del damaged[700_000:700_005], damaged[:3000]
    assert counts(damaged)[2] == 2


@pytest.mark.parametrize("data", [b"", b"x", random_bytes(20_000)], ids=len)
def test_small_containers_survive_any_lost_block_and_any_slip(data):
    container, other = eccstream.encode(data), eccstream.encode(b"y" + data)
    for at in range(0, len(container), 4 * KIB):
        for block in (bytes(4 * KIB), other[at : at + 4 * KIB], container[:4096]):
            assert eccstream.decode(overwritten(container, at, block)[: len(container)]) == data
    for at in [*range(1, 13), *range(0, len(container), 509), len(container) - 1]:
        for slip in (b"", b"ab", bytes(30_000)):
            assert eccstream.decode(container[:at] + slip + container[at + 1 :]) == data


@pytest.mark.parametrize("at", [0, FRAME - 4 * KIB, FRAME, 500 * KIB, len(FRAMED) - 8 * KIB])
@pytest.mark.parametrize("source", ["older version", "misplaced", "small containers"])
def test_foreign_blocks_are_erasures(at, source):
    block = {
        "older version": eccstream.encode(b"!" + DATA[1:], span=120 * KIB)[at:],
        "misplaced": FRAMED[2 * FRAME :],
        "small containers": eccstream.encode(b"intruder"),
    }[source][: 8 * KIB]
    assert counts(overwritten(FRAMED, at, block)) == (0, 8, 0)


def test_containers_inside_the_payload_never_show_through():
    sender = Encoder(live=True)
    data = (sender.feed(b"inner") + sender.finish()) * 60
    container = eccstream.encode(data)
    for cut in range(0, 500, 4):
        assert eccstream.decode(container[cut:]) == data
    assert eccstream.decode(container[:-7000]) == data


@pytest.mark.parametrize(
    ("order", "lost"),
    [
        ([0, 1], [(2 * PAYLOAD, None)]),
        ([1, 2, ...], [(0, PAYLOAD)]),
        ([0, 2, ...], [(PAYLOAD, 2 * PAYLOAD)]),
        ([0, 1, 1, 2, ...], []),
        ([0, 2, 1, 3, ...], [(PAYLOAD, 2 * PAYLOAD)]),
    ],
)
def test_frames_cut_missing_or_repeated_are_never_whole(order, lost):
    frames = [FRAMED[n * FRAME : (n + 1) * FRAME] for n in order if n is not ...]
    rest = FRAMED[(order[-2] + 1) * FRAME :] if order[-1] is ... else b""
    assert loss(b"".join(frames) + rest) == lost


@pytest.mark.parametrize("changed", [0, PAYLOAD + 5])
def test_a_whole_frame_of_another_version_is_lost_not_taken(changed):
    other = eccstream.encode(overwritten(DATA, changed, b"!"), span=120 * KIB)
    damaged = overwritten(FRAMED, 2 * FRAME, other[2 * FRAME : 3 * FRAME])
    assert loss(damaged) == [(2 * PAYLOAD, 3 * PAYLOAD)]


@pytest.mark.parametrize("left", [12, 700, 3000])
def test_a_joined_container_that_is_cut_short_is_not_padding(left):
    assert loss(eccstream.encode(b"one") + CONTAINER[:left])[-1][0] >= 3
    assert loss(
        CONTAINER[:left] + eccstream.encode(b"one") * 2 if left > 1024 else CONTAINER[:left]
    )


def test_a_cut_at_the_join_of_two_containers_is_mended():
    other = random_bytes(MIB, seed=1)
    assert eccstream.decode(CONTAINER[:-50_000] + eccstream.encode(other)[50_000:]) == DATA + other
    assert eccstream.decode(CONTAINER[:-50_000] + eccstream.encode(b"x")) == DATA + b"x"


def test_what_could_be_one_container_or_two_is_refused():
    small = eccstream.encode(b"once or twice?")
    for damaged in (small[: 6 * KIB] + small[KIB:], overwritten(CONTAINER, 0, small)):
        with pytest.raises(DamageError, match="unclear where one container ends"):
            eccstream.decode(damaged)


@pytest.mark.parametrize(
    "container",
    [
        forged_frame(b"x", version=2),
        forged_frame(b"x", flags=0x81),
        relabelled(eccstream.encode(b"x"), lambda label: label | 7 << FAMILY_BIT),
    ],
    ids=["version", "flag", "family"],
)
def test_a_newer_format_is_told_from_damage(container):
    for data in (container, eccstream.encode(b"old") + container):
        with pytest.raises(VersionError, match="upgrade eccstream"):
            eccstream.decode(data)


def test_hints_are_ignored():
    assert eccstream.decode(forged_frame(b"x", hints=0xFF)) == b"x"


def test_a_frame_over_the_limit_is_refused():
    with pytest.raises(LimitError, match=r"1\.1 MiB is over the limit of 64\.0 KiB"):
        Decoder(max_frame=64 * KIB).feed(CONTAINER)


def test_labels_that_claim_gigabytes_get_no_memory():
    container = relabelled(eccstream.encode(b"x"), lambda label: label | 0x1FFFFF << COUNT_BIT)
    tracemalloc.start()
    try:
        with pytest.raises(LimitError):
            eccstream.decode(container)
        assert tracemalloc.get_traced_memory()[1] < 4 * MIB
    finally:
        tracemalloc.stop()


def test_a_pause_after_a_foreign_first_block_does_no_harm():
    damaged = overwritten(CONTAINER, 0, eccstream.encode(b"intruder")[: 4 * KIB])
    output, error, _ = trials.outcome_of([damaged[: 4 * KIB], damaged[4 * KIB :]], idle=True)
    assert (output, error) == (DATA, None)


@pytest.mark.parametrize("before", [b"", eccstream.encode(b"one")], ids=["first", "between"])
def test_the_stub_of_a_joined_container_is_missed(before):
    assert loss(before + eccstream.encode(b"two")[:1000] + CONTAINER) == [(3 * bool(before), None)]


def test_a_byte_lost_between_two_large_copies_is_mended():
    assert eccstream.decode(CONTAINER[:-1] + CONTAINER) == DATA + DATA


@pytest.mark.parametrize("short", [5, 1006])
def test_a_small_container_that_starts_over_in_its_last_sector_is_not_doubled(short):
    small = eccstream.encode(b"once")
    assert loss(small[:-short] + small) == [(4, None)]


def test_salvage_leaves_out_a_stripe_whose_parity_refutes_its_crcs():
    damaged = bytearray(eccstream.encode(DATA[:20_000]))
    for place in (2, 5):
        sector = slice(place * KIB, (place + 1) * KIB)
        damaged[sector] = sealed(overwritten(damaged[sector], 500, bytes(8 * [place])))
    events = FrameDecoder.for_salvage().run([memoryview(damaged)])
    assert [event for event in events if isinstance(event, Payload)] == []


def test_a_frame_too_short_for_its_descriptor_is_damage():
    compact = forged_frame(b"", compact=True)
    one_sector = relabelled(compact, lambda label: label ^ 2 << COUNT_BIT, size=32)
    assert loss(one_sector[: 9 * 32]) == [(0, None)]
