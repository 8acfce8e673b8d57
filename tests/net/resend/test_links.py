"""Whole links, on the simulator's clock."""

import pytest

from eccstream.net.resend.multiplex import FIRST_WINDOW, Streams
from tests.net.harm import FAULTS, Faults
from tests.net.resend.simulator import STALL, Line, World, call, crowd, trial


def download(line, seconds=15):
    """The world after a download, and its goodput as a share of the line's rate."""
    transfer = call(10, int(line.rate * seconds))
    world = World(line, [transfer]).run()
    assert (transfer.near.outcome, transfer.far.outcome) == ("whole", "whole")
    return world, seconds / transfer.near.finished_at


def test_a_pause_and_then_a_long_lost_run_end_nothing():
    faults = Faults(lose=1460, lose_every=1000 + 6 * 1460)
    for seed in range(10):
        transfer = call(20_000, 20_000)
        World(Line(faults=faults, pauses=((1, 11),)), [transfer], seed).run()
        assert transfer.near.outcome == "whole"


def heard_until(world, seconds):
    """Run on, and return how much the first call's near end got meanwhile."""
    before = world.calls[0].near.heard
    while world.now < seconds:
        world.step()
    return world.calls[0].near.heard - before


def test_random_links_deliver_every_byte_once_or_reset():
    assert {trial(seed) for seed in range(1, 50)} == {
        "usual",
        "crowd",
        "outage",
        "pause",
        "cut off",
        "restart",
    }


@pytest.mark.parametrize("paced", [True, False])
@pytest.mark.parametrize(("name", "least"), [*zip(FAULTS, (0.72, 0.55, 0.68, 0.58), strict=True)])
def test_goodput_on_a_bad_line(name, least, paced):
    assert download(Line(faults=FAULTS[name], buffer=3000, paced=paced))[1] > least


def test_parity_comes_first():
    world, goodput = download(Line(faults=Faults(flip_rate=2e-4)))
    assert world.statistics[1].resent_bytes == 0 and goodput > 0.8
    assert world.statistics[0].report.corrected_bits > 200


@pytest.mark.parametrize(
    ("flip_rate", "code"), [(1e-3, "bch:127,113"), (4e-3, "bch:63,45"), (1.5e-2, "bch:31,16")]
)
def test_parity_follows_the_noise(flip_rate, code):
    world = World(Line(faults=Faults(flip_rate)), [call(0, 100_000)])
    codes = []
    while world.now < 5:
        world.step()
        codes.append(world.statistics[0].report.code)
    assert max(set(codes), key=codes.count) == code


def test_packets_follow_the_rate_and_the_damage():
    def mean_packet(line, seconds):
        sent = download(line, seconds)[0].statistics[1].sent
        return sent.wire_bytes / sent.frames

    assert 256 < mean_packet(Line(960, paced=False), 20) < 350
    assert 5000 < mean_packet(Line(200_000, paced=False), 4) < 12_000
    assert 200 < mean_packet(Line(200_000, faults=Faults(lose=1, lose_every=2000)), 1) < 500


def test_the_window_fills_a_long_line_and_leaves_no_long_queue():
    world = World(Line(100_000, delay=0.3, paced=False), [call(0, 2_000_000)])
    heard_until(world, 8)
    assert heard_until(world, 13) > 0.85 * 5 * 100_000
    assert world.statistics[1].round_trip_seconds < 1.3


def test_the_window_grows_when_the_route_does():
    world = World(Line(50_000, delay=0.005), [call(0, 3_000_000)])
    heard_until(world, 2)
    world.line.delay = 0.4
    heard_until(world, 28)
    assert heard_until(world, 38) > 0.7 * 10 * 50_000


def test_a_swallowed_last_packet_is_found_at_once():
    message = call(100, 0, at=2)
    world = World(Line(outages=((2, 2.03),)), [message]).run()
    assert message.far.finished_at < 2.3 and world.statistics[0].resent_bytes > 100


def test_an_outage_adds_little_to_itself():
    assert 15 / download(Line(outages=((3, 13),)))[1] < 15 / download(Line())[1] + 11.5


def test_a_long_lost_run_does_not_starve_a_quiet_conversation():
    calls = [call(36, 36, at=second) for second in range(60)]
    World(Line(faults=Faults(lose=1460, lose_every=4000)), calls).run()
    assert max(each.near.finished_at - each.at for each in calls) < STALL / 2
    assert {each.near.outcome for each in calls} == {"whole"}


def test_a_dead_line_resets_an_idle_stream_within_the_stall_timeout():
    idle = call(1, 1, reads_from=1e9)
    idle.near.reads_from = 1e9
    world = World(Line(outages=((100, 1e9),)), [idle])
    while not (idle.near.stream and idle.near.stream.failure):
        world.step()
    assert idle.near.stream.failure.reason == "stalled" and 100 < world.now <= 100 + STALL


def test_a_stalled_reader_holds_one_window_and_delays_nobody():
    stalled, other = call(200_000, 0, reads_from=100), call(1000, 1000, at=20)
    world = World(Line(), [stalled, other])
    heard_until(world, 50)
    assert stalled.far.stream.unread == stalled.near.said == FIRST_WINDOW
    assert other.near.finished_at < 20.5
    assert world.run().calls[0].near.outcome == "whole"


@pytest.mark.parametrize("downloads", [1, 20])
def test_a_key_goes_ahead_of_downloads(downloads):
    keys = [call(36, 36, at=3 + 0.37 * n) for n in range(10)]
    World(Line(), [call(0, 100_000 // downloads) for _ in range(downloads)] + keys).run()
    assert max(key.near.finished_at - key.at for key in keys) < 0.1


def test_small_writes_are_gathered_on_a_line_that_a_packet_for_each_would_clog():
    keys = [call(1, 1, at=3 + n / 5) for n in range(100)]
    World(Line(240, paced=False), keys).run()
    assert max(key.near.finished_at - key.at for key in keys) < 10


def test_small_writes_that_never_end_starve_no_download():
    streams = Streams(opens=True, now=0)
    download, chatter, sent = streams.open(), streams.open(), 0
    download.write(bytes(FIRST_WINDOW))
    for _ in range(50):
        chatter.write(bytes(100))
        sent += len(streams.take(576, sent))
    assert sent - 50 * 100 > 50 * 100


@pytest.mark.parametrize("faults", [Faults(), FAULTS["256 B lost in 20 KB"]])
def test_answers_do_not_fill_a_slow_way_back(faults):
    assert download(Line(up_rate=240, paced=False, faults=faults), 30)[1] > 0.68


@pytest.mark.parametrize(("size", "seconds"), [(30_000, 1.9), (1 << 20, 3.7)])
def test_a_long_line_is_filled_within_a_few_round_trips(size, seconds):
    transfer = call(10, size)
    World(Line(1_250_000, delay=0.3, paced=False), [transfer]).run()
    assert transfer.near.finished_at < seconds


@pytest.mark.parametrize("delay", [0.005, 0.1, 0.3])
@pytest.mark.parametrize("rate", [960, 11_520])
def test_finding_the_rate_does_not_overflow_a_small_buffer(rate, delay):
    world, goodput = download(Line(rate, delay, buffer=3000, paced=False), 20)
    assert world.directions[1].overflowed == 0 and goodput > 0.68


def test_a_buffer_too_small_to_show_a_queue_is_not_flooded():
    assert download(Line(100_000, 0.3, buffer=3000, paced=False), 10)[1] > 0.35


@pytest.mark.parametrize(("rate", "count", "seconds"), [(960, 10, 8), (11_520, 200, 20)])
def test_links_that_begin_at_once_share_a_rate(rate, count, seconds):
    calls = [call(0, 5) for _ in range(count)]
    crowd(Line(rate), calls)
    assert {each.near.outcome for each in calls} == {"whole"}
    assert max(each.near.finished_at for each in calls) < seconds


@pytest.mark.parametrize(
    ("faults", "are_long"),
    [(Faults(), True), (Faults(lose=9000, lose_every=3e6), True), (Faults(flip_rate=1e-5), False)],
)
def test_packets_are_long_on_a_fast_line_unless_bits_flip(faults, are_long):
    sent = download(Line(40_000_000, 0.001, faults), 0.1)[0].statistics[1].sent
    assert (sent.wire_bytes / sent.frames > 17_000) == are_long
