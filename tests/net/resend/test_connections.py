"""Resending connections of the library, on real sockets."""

import asyncio
import contextlib
import logging
import time

import pytest

from eccstream.net import LinkError, open_connection, start_server
from tests.net.bridge import Bridge
from tests.net.harm import Faults
from tests.net.peers import KIB, MIB, PATIENCE, noise, port_of, serving


def run(handler, client, bridge=None, server_options=None, **options):
    """Run `client(reader, writer)` against `handler`, and return what it does."""
    options = {"resend": True} | options

    async def main():
        async with asyncio.timeout(PATIENCE):
            server = await start_server(handler, **(server_options or options))
            port = port_of(server.sockets[0])
            with bridge.to_port(port) if bridge else contextlib.nullcontext(port) as port:
                try:
                    return await client(*await open_connection("127.0.0.1", port, **options))
                finally:
                    server.close()
                    await server.wait_closed()

    return asyncio.run(main())


async def echo(reader, writer):
    while data := await reader.read(64 * KIB):
        writer.write(data)
        await writer.drain()
    writer.close()
    await writer.wait_closed()


def sends(payload):
    async def client(reader, writer):
        writer.write(payload)
        writer.write_eof()
        answer = await reader.read()
        writer.close()
        await writer.wait_closed()
        assert answer == payload
        return writer.statistics

    return client


@pytest.mark.parametrize("size", [0, 1, 2 * MIB])
def test_a_clean_link_resends_nothing(size):
    statistics = run(echo, sends(noise(size)))
    assert (statistics.resent_bytes, statistics.report.damaged) == (0, False)
    assert statistics.sent.payload_bytes == statistics.received.payload_bytes == size


def test_lost_bytes_are_sent_again_and_flipped_ones_mended():
    bridge = Bridge(faults=Faults(flip_rate=1e-4, lose=256, lose_every=20_000))
    statistics = run(echo, sends(noise(200 * KIB)), bridge)
    assert statistics.resent_bytes > 0 and statistics.round_trip_seconds >= 0
    assert statistics.report.corrected_bits > 50 and statistics.report.resyncs > 0


def test_a_handler_may_answer_and_close_without_reading_to_the_end():
    async def greet(reader, writer):
        writer.write(await reader.readline())
        writer.close()
        await writer.wait_closed()

    async def client(reader, writer):
        writer.write(b"hello\n")
        answer = await reader.read()
        writer.close()
        await writer.wait_closed()
        return answer

    assert run(greet, client) == b"hello\n"


def test_an_abort_is_a_reset_and_never_a_clean_end():
    async def give_up(reader, writer):
        writer.write(await reader.readexactly(4))
        await reader.readexactly(1)
        writer.abort()

    async def client(reader, writer):
        writer.write(b"half")
        assert await reader.readexactly(4) == b"half"
        writer.write(b"!")
        with pytest.raises(LinkError) as raised:
            await reader.read()
        return raised.value.reason

    assert run(give_up, client) == "cut"


@pytest.mark.parametrize("half_closed", [False, True])
def test_a_dead_link_is_found_though_nobody_writes(half_closed):
    bridge = Bridge()

    async def wait(reader, writer):
        if half_closed:
            writer.write_eof()
        with contextlib.suppress(LinkError):
            await reader.read()

    async def client(reader, writer):
        if half_closed:
            assert await reader.read() == b""
        bridge.cut(PATIENCE)
        with pytest.raises(LinkError, match="did not answer for 1 s") as raised:
            while half_closed:
                await writer.drain()
                await asyncio.sleep(0.05)
            await reader.read()
        writer.abort()
        return raised.value.reason

    assert run(wait, client, bridge, {"resend": True}, stall_timeout=1) == "stalled"


def test_closing_reports_bytes_that_never_arrived():
    bridge = Bridge()

    async def client(reader, writer):
        bridge.cut(PATIENCE)
        writer.write(b"into the void")
        writer.close()
        with pytest.raises(LinkError, match="stall_timeout"):
            await writer.wait_closed()

    run(echo, client, bridge, {"resend": True}, stall_timeout=1)


def test_a_client_that_resends_and_a_server_that_does_not_are_both_told(caplog):
    with caplog.at_level(logging.WARNING), pytest.raises(LinkError, match="both ends") as raised:
        run(echo, sends(b"hi"), server_options={"resend": False})
    assert raised.value.reason == "resend"
    assert "the peer resends and this end does not" in caplog.text


def test_a_server_that_resends_and_a_client_that_does_not_are_both_told(caplog):
    with caplog.at_level(logging.WARNING), pytest.raises(LinkError, match="both ends") as raised:
        run(echo, sends(noise(4 * MIB)), server_options={"resend": True}, resend=False)
    assert raised.value.reason == "resend"
    assert "both ends" in caplog.text


def test_a_stranger_is_named():
    def ssh(sock):
        sock.sendall(b"SSH-2.0-OpenSSH\r\n")
        while sock.recv(KIB):
            pass

    with serving(ssh) as port, pytest.raises(LinkError, match="it began b'SSH-2") as raised:
        asyncio.run(open_connection("127.0.0.1", port, resend=True))
    assert raised.value.reason == "not_ours"


@pytest.mark.parametrize("resend", [False, True])
def test_a_rate_is_never_exceeded(resend):
    began = time.monotonic()
    statistics = run(echo, sends(noise(20 * KIB)), resend=resend, rate=50_000)
    assert statistics.sent.wire_bytes <= 50_000 * (time.monotonic() - began) + 2 * KIB
