"""Whole links, on the simulator's clock."""

import pytest

from eccstream.net.resend.multiplex import FIRST_WINDOW
from tests.net.harm import FAULTS, Faults
from tests.net.resend.simulator import STALL, Line, World, call, trial


def download(line, seconds=15):
    """The world after a download, and its goodput as a share of the line's rate."""
    transfer = call(10, int(line.rate * seconds))
    world = World(line, [transfer]).run()
    assert (transfer.near.outcome, transfer.far.outcome) == ("whole", "whole")
    return world, seconds / transfer.near.finished_at


def test_a_pause_and_then_a_long_lost_run_end_nothing():
    assert trial(8597, leeway=0) == "pause"


def heard_until(world, seconds):
    """Run on, and return how much the first call's near end got meanwhile."""
    before = world.calls[0].near.heard
    while world.now < seconds:
        world.step()
    return world.calls[0].near.heard - before


def test_random_links_deliver_every_byte_once_or_reset():
    assert {trial(seed) for seed in range(1, 50)} == {
        "usual",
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
    assert 200 < mean_packet(Line(200_000, faults=Faults(lose=1, lose_every=2000)), 0.5) < 500


def test_the_window_fills_a_long_line_and_leaves_no_long_queue():
    world = World(Line(100_000, delay=0.3, paced=False), [call(0, 2_000_000)])
    heard_until(world, 8)
    assert heard_until(world, 13) > 0.85 * 5 * 100_000
    assert world.statistics[1].round_trip_seconds < 1.3


def test_the_window_grows_when_the_route_does():
    world = World(Line(50_000, delay=0.005), [call(0, 3_000_000)])
    heard_until(world, 2)
    world.line.delay = 0.4
    heard_until(world, 40)
    assert heard_until(world, 50) > 0.7 * 10 * 50_000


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


def test_a_key_does_not_wait_behind_a_download():
    key = call(36, 36, at=5)
    World(Line(), [call(0, 100_000), key]).run()
    assert key.near.finished_at < 5.3
