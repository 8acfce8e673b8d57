"""On real sockets, a conversation outlasts stray bytes and frames that lost their ends."""

import asyncio
import time

import pytest

from eccstream.net import LinkError, open_connection
from eccstream.net.framed import receiver, vetting
from tests.net.peers import PATIENCE, noise, serving
from tests.net.relay import frames_of


def hears(script, **options):
    """Each step is bytes for the wire, and what must then arrive before the next is sent."""

    def speak(sock):
        for wire, _ in script:
            sock.sendall(wire)
            sock.recv(1 << 16)
        sock.recv(1)

    async def listen(port):
        reader, writer = await open_connection("127.0.0.1", port, **options)
        async with asyncio.timeout(PATIENCE):
            for _, message in script:
                if not message:
                    await asyncio.sleep(0.4)
                assert await reader.readexactly(len(message)) == message
                writer.write(b"next")
            assert await reader.read() == b""
        writer.abort()
        return writer.statistics.report

    with serving(speak) as port:
        return asyncio.run(listen(port))


@pytest.mark.parametrize(("size", "lost"), [(1, 32), (1000, 128), (16_000, 1024)])
def test_the_frame_after_one_that_lost_its_tail_is_delivered(size, lost):
    messages = [noise(size), b"x", noise(size, 1)]
    first, second, third, end = frames_of(*messages, end=True)
    script = zip([first[:-lost], second, third[:-lost] + end], messages, strict=True)
    assert hears(list(script)).rebuilt_sectors >= 2


@pytest.mark.parametrize("stray", [b"\0", b"\xec", b"Serial bridge 2.1, port 1 ready\r\n"])
def test_stray_bytes_and_then_quiet_end_nothing(stray):
    first, second, end = frames_of(b"one", b"two", end=True)
    script = [(stray, b""), (first, b"one"), (stray, b""), (second + end, b"two")]
    assert hears(script, stall_timeout=0.2).frames == 3


@pytest.mark.parametrize("greeting", [b"hi", b"220 mail.example ESMTP\r\n", noise(100)])
def test_a_peer_that_never_follows_its_banner_with_a_frame_is_dropped(monkeypatch, greeting):
    monkeypatch.setattr(vetting, "_BANNER_SECONDS", 0.2)
    with pytest.raises(LinkError) as raised:
        hears([(greeting, b"never")])
    assert raised.value.reason == "not_ours"


def test_on_a_slow_line_a_message_does_not_wait_for_its_parity(monkeypatch):
    monkeypatch.setattr(receiver, "_QUIET_SECONDS", 3600)
    [frame] = frames_of(b"key")

    def trickle(sock):
        for at in range(0, len(frame) - 32, 32):
            sock.sendall(frame[at : at + 32])
            time.sleep(0.06)
        for byte in frame[-32:-1]:  # on a busy machine, the reader may have seen no trickle yet
            sock.sendall(bytes([byte]))
            time.sleep(0.06)
        sock.recv(1)

    async def listen(port):
        reader, writer = await open_connection("127.0.0.1", port)
        message = await asyncio.wait_for(reader.readexactly(3), PATIENCE)
        writer.abort()
        return message

    with serving(trickle) as port:
        assert asyncio.run(listen(port)) == b"key"
