"""Messages passed on from the loop's callback, and large frames gathered before decoding."""

import asyncio
import random
import socket
from dataclasses import replace

import pytest

from eccstream import Encoder, decode
from eccstream.codes.spec import DEFAULT_CODE
from eccstream.net.errors import LinkError
from eccstream.net.framed.receiver import Receiver
from eccstream.net.framed.sender import LiveSender
from eccstream.net.io.budget import Holding
from eccstream.net.io.pump import pump
from eccstream.net.io.socket_wire import Wire
from eccstream.net.io.sockets import reset_on_close
from eccstream.net.statistics import Statistics
from tests.support import MIB, overwritten, random_bytes


@pytest.fixture(params=["asyncio", "uvloop"])
def run(request):
    loops = pytest.importorskip(request.param)
    with asyncio.Runner(loop_factory=loops.new_event_loop) as runner:
        yield lambda work: runner.run(asyncio.wait_for(work, 60))


def connected():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        peer = socket.create_connection(listener.getsockname())
        peer.setblocking(False)
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return peer, Wire(listener.accept()[0], protected=True)


class Relay:
    """A pump between two sockets. `reads` counts the times that its task had to do the work."""

    def __init__(self, kind, quick=True):
        (self.near, self.source), (self.far, self.target) = connected(), connected()
        self.statistics, self.holding, self.reads = Statistics(), Holding(), 0
        if kind is LiveSender:
            wires = self.source, self.target
            self.outlet = LiveSender(*wires, DEFAULT_CODE, MIB, self.statistics, self.holding)
        else:
            limits = {"max_frame": 4 * MIB, "stall_timeout": 60}
            self.outlet = Receiver(self.source, self.statistics, self.holding, **limits)
        if not quick:
            self.outlet.resting_on = lambda: None
        self._read, self.outlet.read = self.outlet.read, self._counted_read
        self.task = asyncio.create_task(pump(self.outlet, self.target))
        self.loop = asyncio.get_running_loop()

    async def _counted_read(self):
        self.reads += 1
        return await self._read()

    async def __aenter__(self):
        await asyncio.sleep(0)
        return self

    async def __aexit__(self, *_):
        self.task.cancel()
        await asyncio.gather(self.task, return_exceptions=True)
        for end in (self.near.close, self.far.close, self.source.reset, self.target.reset):
            end()

    async def send(self, data):
        await self.loop.sock_sendall(self.near, data)

    async def receive(self, size):
        data = b""
        while len(data) < size and (more := await self.loop.sock_recv(self.far, size - len(data))):
            data += more
        return data

    async def pass_on(self, data, expected):
        await self.send(data)
        assert await self.receive(len(expected)) == expected

    def reset_near(self):
        reset_on_close(self.near)
        self.near.close()

    def counts(self):
        traffic = self.statistics.sent, self.statistics.received
        return [replace(way, coding_seconds=0) for way in traffic], self.statistics.report


@pytest.fixture(autouse=True)
def never_slow(monkeypatch):
    monkeypatch.setattr("eccstream.net.io.coder._SLOW_SECONDS", float("inf"))


def frames_of(messages):
    encoder = Encoder(live=True)
    return [encoder.feed(message) + encoder.flush() for message in messages] + [encoder.finish()]


def messages_and_frames(count):
    rng = random.Random(count)
    messages = [rng.randbytes(rng.choice([1, 64, 500, 1023, 3000])) for _ in range(count)]
    return messages, frames_of(messages)


def test_messages_become_the_encoders_frames_and_wake_no_task(run):
    messages, frames = messages_and_frames(30)

    async def talk(quick):
        async with Relay(LiveSender, quick) as relay:
            for message, frame in zip(messages, frames, strict=False):
                relay.statistics.received.frames += 1  # a reply, or this would be bulk
                await relay.pass_on(message, frame)
            reads = relay.reads
            relay.near.shutdown(socket.SHUT_WR)
            assert await relay.receive(MIB) == frames[-1]
            assert await relay.task is None and relay.holding.held == 0
            assert relay.statistics.sent.coding_seconds > 0
            return reads, relay.counts()

    assert run(talk(True)) == (0, run(talk(False))[1])


def test_only_the_first_and_the_damaged_frames_wake_the_task_and_the_counts_are_the_same(run):
    messages, frames = messages_and_frames(30)
    for number in (5, 6, 20):
        frames[number] = overwritten(frames[number], 50, bytes([frames[number][50] ^ 4]))

    async def talk(quick):
        async with Relay(Receiver, quick) as relay:
            for message, frame in zip(messages, frames, strict=False):
                await relay.pass_on(frame, message)
            reads = relay.reads
            await relay.send(frames[-1])
            assert await relay.receive(1) == b""
            assert await relay.task is None and relay.holding.held == 0
            assert relay.statistics.report.corrected_bits == 3
            return reads, relay.counts()

    assert run(talk(True)) == (4, run(talk(False))[1])


def test_what_a_full_socket_does_not_take_is_held_and_follows_in_order(run):
    async def talk():
        async with Relay(LiveSender) as relay:
            relay.target.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
            sent = b""
            while not relay.holding.held:
                message = random_bytes(1000, len(sent))
                sent += message
                await relay.send(message)
                while relay.statistics.sent.payload_bytes < len(sent):
                    await asyncio.sleep(0)
            assert relay.reads == 0
            await relay.send(b"after")
            relay.near.shutdown(socket.SHUT_WR)
            assert decode(await relay.receive(64 * MIB)) == sent + b"after"

    run(talk())


@pytest.mark.parametrize("last_words", [0, 1])
def test_a_reset_is_raised_after_the_bytes_that_came_with_it(run, last_words):
    async def talk():
        async with Relay(LiveSender) as relay:
            frames = frames_of([b"first", b"last"])
            await relay.pass_on(b"first", frames[0])
            relay.near.send(b"last" * last_words)
            relay.reset_near()
            with pytest.raises(LinkError, match="reset by peer"):
                await relay.task
            relay.target.close()
            assert await relay.receive(MIB) == frames[1] * last_words

    run(talk())


def test_a_failure_to_write_is_returned_and_a_bug_is_raised_in_the_task(run):
    async def talk():
        async with Relay(LiveSender) as relay:
            reset_on_close(relay.far)
            relay.far.close()
            await relay.target.readable()
            await relay.send(b"hello")
            assert "reset by peer" in str(await relay.task)
        async with Relay(LiveSender) as relay:
            relay.outlet._frames = lambda _: 1 / 0
            await relay.send(b"hello")
            with pytest.raises(ZeroDivisionError):
                await relay.task

    run(talk())


@pytest.mark.parametrize("change", ["none", "flip", "lost bytes", "pause", "reset"])
def test_a_large_frame_is_delivered_or_counted_however_it_comes(run, change):
    messages = [b"first", random_bytes(40_000), b"x"]
    first, large, small, _ = frames_of(messages)
    head, tail = large[:20_000], large[20_000:]

    async def talk():
        async with Relay(Receiver) as relay:
            await relay.pass_on(first, b"first")
            if change == "reset":
                relay.near.send(head)
                relay.reset_near()
                with pytest.raises(LinkError, match="reset by peer"):
                    await relay.task
                assert relay.statistics.received.wire_bytes == len(first + head)
                return
            if change == "pause":
                await relay.send(head)
                while relay.statistics.received.wire_bytes < len(first + head):
                    await asyncio.sleep(0.001)
                assert relay.holding.held == len(head)
            wire = {
                "flip": head + bytes([tail[0] ^ 1]) + tail[1:],
                "lost bytes": head + tail[9:],
                "pause": tail,
            }
            await relay.pass_on(wire.get(change, large), messages[1])
            await relay.pass_on(small, b"x")  # which must not wait for a batch
            report = relay.statistics.report
            assert (report.frames, report.damaged) == (3, change in ("flip", "lost bytes"))

    run(talk())
