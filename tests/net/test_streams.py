"""open_connection and start_server."""

import asyncio
import contextlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

from eccstream import DamageError, Decoder, UsageError, decode
from eccstream.net import LinkError, open_connection, start_server
from eccstream.net.framed import frame_size, sender
from tests.net import peers
from tests.net.peers import KIB, MIB, PATIENCE, noise
from tests.net.relay import Flips, frames_of, relay, ruined

MANUAL = (Path(__file__).parents[2] / "docs" / "sockets.md").read_text()


@pytest.fixture(params=["asyncio", "uvloop"])
def run(request):
    loop_factory = pytest.importorskip(request.param).new_event_loop
    with asyncio.Runner(loop_factory=loop_factory) as runner:
        yield lambda coroutine: runner.run(asyncio.wait_for(coroutine, PATIENCE))


@contextlib.asynccontextmanager
async def pair(link=contextlib.nullcontext, **options):
    """The client's reader and writer, then the server's."""
    accepted = asyncio.Queue()
    async with await start_server(lambda *ends: accepted.put_nowait(ends), **options) as server:
        with link(peers.port_of(server.sockets[0])) as port:
            ends = *await open_connection("localhost", port, **options), *await accepted.get()
            yield ends
            for writer in ends[1::2]:
                writer.abort()
                with contextlib.suppress(LinkError):
                    await writer.wait_closed()


def test_lines_and_a_half_close(run):
    async def talk():
        async with pair() as (reader, writer, far_reader, far_writer):
            assert far_writer.get_extra_info("peername") == writer.get_extra_info("sockname")
            far_writer.write(b"hello\n")
            assert await reader.readline() == b"hello\n"
            writer.writelines([b"a\n", bytearray(b"b\n"), memoryview(b"c")])
            writer.write_eof()
            with pytest.raises(UsageError):
                writer.write(b"late")
            assert [line async for line in far_reader] == [b"a\n", b"b\n", b"c"]
            assert far_reader.at_eof()
            far_writer.write(b"bye")
            far_writer.close()
            await far_writer.wait_closed()
            assert await reader.read() == b"bye"

    run(talk())


def test_bulk_crosses_a_bad_link_with_exact_statistics(run, monkeypatch):
    # How frames grow and shrink depends on the machine's speed, and small ones cost more.
    monkeypatch.setattr(frame_size, "_FIRST_FRAME", MIB)
    monkeypatch.setattr(frame_size, "FRAME_SECONDS", PATIENCE)
    payload, up, down = noise(6 * MIB), Flips(1e-5, 1), Flips(1e-5, 2)

    async def send(writer):
        for start in range(0, len(payload), KIB):
            writer.write(payload[start : start + KIB])
            await writer.drain()
        writer.write_eof()

    async def talk():
        async with pair(lambda port: relay(port, up, down)) as (reader, near, far_reader, far):
            results = await asyncio.gather(reader.read(), far_reader.read(), send(near), send(far))
            assert results[0] == results[1] == payload
            return near.statistics, far.statistics

    near, far = run(talk())
    assert (near.report.corrected_bits, far.report.corrected_bits) == (down.count, up.count)
    assert near.sent.wire_bytes == far.received.wire_bytes == len(up.seen) < 1.16 * len(payload)
    assert near.sent.payload_bytes == far.received.payload_bytes == len(payload)
    assert near.sent.frames == far.received.frames
    assert decode(up.seen) == payload


@pytest.mark.parametrize("answered", [False, True])
def test_packets_are_gathered_unless_they_are_a_conversation(run, monkeypatch, answered):
    # So long that a busy machine makes no pause, and that a wrongly held message never comes.
    monkeypatch.setattr(sender, "_GAP_SECONDS", 3600)
    monkeypatch.setattr(sender, "_GATHER_SECONDS", 3600)

    async def talk():
        async with pair() as (reader, writer, far_reader, far_writer):
            for _ in range(100):
                writer.write(bytes(4 * KIB))
                await asyncio.sleep(0.001)
                if answered:
                    far_writer.write(await far_reader.readexactly(4 * KIB))
                    await reader.readexactly(4 * KIB)
            writer.write_eof()
            assert await far_reader.read() == bytes(0 if answered else 400 * KIB)
            return writer.statistics.sent.frames

    assert run(talk()) in ([101] if answered else range(1, 25))


def test_drain_waits_for_a_stalled_reader(run):
    async def talk():
        async with pair() as (_, writer, far_reader, _):
            sent = 0
            with pytest.raises(TimeoutError):
                while sent < 200 * MIB:
                    writer.write(bytes(MIB))
                    sent += MIB
                    await asyncio.wait_for(writer.drain(), 0.5)
            writer.close()
            assert await far_reader.read() == bytes(sent)

    run(talk())


def test_close_delivers_everything_though_the_peer_is_still_sending(run):
    async def talk():
        async with pair() as (reader, writer, far_reader, far_writer):
            far_writer.write(bytes(8 * MIB))
            far_writer.write_eof()
            writer.write(noise(4 * MIB))
            writer.close()
            await asyncio.sleep(0.2)
            assert await far_reader.read() == noise(4 * MIB)
            with pytest.raises(LinkError):  # what close() dropped must not pass for a clean end
                await reader.read()

    run(talk())


def test_abort_is_a_reset_at_both_ends(run):
    async def talk():
        async with pair() as (reader, writer, far_reader, far_writer):
            writer.write(b"so far")
            assert await far_reader.readexactly(2) == b"so"
            writer.abort()
            await writer.wait_closed()
            with pytest.raises(LinkError):
                await far_writer.wait_closed()
            assert await far_reader.read(100) == b" far"
            for fails in (far_reader.readline, far_writer.drain, reader.read, writer.drain):
                with pytest.raises(ConnectionResetError):
                    await fails()

    run(talk())


GOOD, BAD = frames_of(b"whole line\nhalf a li", noise(20 * KIB))


@pytest.mark.parametrize(
    ("rest", "closes", "reason"),
    [(ruined(BAD), False, "damage"), (b"", True, "cut"), (BAD[:999], False, "stalled")],
    ids=["damage", "cut", "stalled"],
)
def test_verified_bytes_come_before_the_failure(run, rest, closes, reason):
    def send(sock):
        sock.sendall(GOOD + rest)
        if not closes:
            sock.recv(1)

    async def talk(port):
        reader, writer = await open_connection("127.0.0.1", port, stall_timeout=0.5)
        with pytest.raises(LinkError):
            await writer.wait_closed()
        assert await reader.readline() == b"whole line\n"
        assert await reader.readexactly(4) == b"half"
        assert await reader.read(99) == b" a li"
        assert not reader.at_eof()
        for read in (reader.read, reader.readline, lambda: reader.readexactly(1)):
            with pytest.raises(LinkError) as caught:
                await read()
        return caught.value

    with peers.serving(send) as port:
        error = run(talk(port))
    assert error.reason == reason
    assert isinstance(error.__cause__, DamageError) == (reason != "stalled")


@pytest.mark.parametrize("raises", [True, False])
def test_a_handler_that_does_not_close_never_passes_for_whole(run, caplog, raises):
    async def handle(reader, writer):
        if raises:
            raise KeyError("bug")

    async def talk():
        async with await start_server(handle) as server:
            reader, writer = await open_connection(*server.sockets[0].getsockname())
            with pytest.raises(LinkError):
                await reader.read()
        await server.wait_closed()
        assert writer.is_closing() and not server.sockets

    run(talk())
    assert ("KeyError" in caplog.text) == raises


def test_a_writer_dropped_after_its_end_mark_still_delivers(run):
    async def handle(reader, writer):
        writer.write(noise(4 * MIB))
        writer.write_eof()

    async def talk():
        async with await start_server(handle) as server:
            reader, writer = await open_connection(*server.sockets[0].getsockname())
            assert await reader.read() == noise(4 * MIB)
            writer.close()
            await writer.wait_closed()

    run(talk())


def test_bad_options_are_refused_before_connecting(run):
    with peers.refusing() as port:
        for options in ({"code": "secded:9,9"}, {"span": 1}, {"stall_timeout": 0}):
            with pytest.raises(UsageError):
                run(open_connection("127.0.0.1", port, **options))
        with pytest.raises(ConnectionRefusedError):
            run(open_connection("127.0.0.1", port))


def test_the_manuals_examples_run_as_shown(tmp_path):
    examples = re.findall(r"```python\n(.*?)```", MANUAL, re.S)
    assert len(examples) == 2
    for example in examples:
        command = [sys.executable, "-X", "dev", "-c", example]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert result.stderr == ""
        assert result.stdout.splitlines() == re.findall(r"print\(.*  # (.*)", example)


def test_the_manuals_table_of_what_a_frame_survives():
    rows = re.findall(r"\| ([\d,]+) B \| ([\d,]+) B \| ([\d,]+) B \|", MANUAL)
    assert len(rows) == 7
    for row in rows:
        size, wire_size, run = (int(cell.replace(",", "")) for cell in row)
        payload, rubble = noise(size), noise(run, seed=1)
        greeting, frame = frames_of(b"hi", payload)
        assert len(frame) == wire_size
        for start in (0, 1, (wire_size - run) // 2 + 1, wire_size - run):
            before, after = frame[:start], frame[start + run :]
            for harmed in (
                before + rubble + after,
                before + after,
                before + rubble + frame[start:],
            ):
                decoder = Decoder(live=True)
                assert decoder.feed(greeting + harmed) + decoder.idle() == b"hi" + payload
