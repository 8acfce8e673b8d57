"""A resending line whose wire, or whose own code, fails."""

import asyncio
import contextlib
import socket
import time

import pytest

from eccstream.net.errors import LinkError, LinkReason
from eccstream.net.io.budget import Holding
from eccstream.net.io.socket_wire import Wire
from eccstream.net.link.channel import Channel
from eccstream.net.link.line import ResendingLine
from eccstream.net.resend.multiplex import Streams
from eccstream.net.statistics import Statistics
from tests.net.peers import PATIENCE


def end_of_run(harm):
    """Why a paired line ends after `harm(wire)`, and whether its pairing outlives that."""

    async def main():
        options = {"pacer": None, "stall_timeout": 4 * PATIENCE, "statistics": Statistics()}
        near, far = (
            ResendingLine(opens=opens, holdings=(Holding(), Holding()), **options)
            for opens in (True, False)
        )
        wires = [Wire(sock, protected=True) for sock in socket.socketpair()]
        runs = [asyncio.create_task(near.run(wires[0])), asyncio.create_task(far.run(wires[1]))]
        try:
            async with asyncio.timeout(PATIENCE):
                await far.changed.until(lambda: far.link.exchange)
                harm(wires[1])
                await Channel(near, Statistics()).open(PATIENCE)
                return (await runs[1]).reason, bool(far.link.exchange)
        finally:
            runs[0].cancel()
            await asyncio.wait(runs)
            for wire in wires:
                wire.close()

    return asyncio.run(main())


def test_a_wire_that_can_only_be_read_is_given_back():
    def refuse(_):
        raise LinkError("the port failed", LinkReason.CUT)

    assert end_of_run(lambda wire: setattr(wire, "put", refuse)) == ("cut", True)


def test_no_pairing_outlives_an_error_that_may_have_lost_bytes(monkeypatch):
    def lose(*_):
        raise MemoryError

    reason, is_paired = end_of_run(lambda _: monkeypatch.setattr(Streams, "feed", lose))
    assert (reason, is_paired) == (LinkReason.INTERNAL, False)


def test_a_reader_is_woken_once_for_each_message():
    async def main():
        ours, theirs = socket.socketpair()
        wire, taken = Wire(ours, protected=True), []
        for _ in range(3):
            asyncio.get_running_loop().call_later(0.01, theirs.send, b"key")
            await wire.readable()
            taken.append(wire.take(16))
        wire.close()
        theirs.close()
        return taken

    assert asyncio.run(main()) == [b"key"] * 3


def test_bytes_that_came_while_the_process_was_held_up_are_no_silence():
    async def main():
        ours, theirs = socket.socketpair()
        wire = Wire(ours, protected=True)

        def hold_up():
            theirs.send(b"key")
            time.sleep(0.05)

        with theirs, contextlib.closing(wire):
            asyncio.get_running_loop().call_soon(hold_up)
            return await wire.readable(0.01)

    assert pytest.importorskip("uvloop").run(main())
