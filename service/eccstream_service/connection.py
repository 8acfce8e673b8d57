"""One accepted connection: its sockets, its memory, and the watch on its idleness."""

from __future__ import annotations

import asyncio
import contextlib
import errno
import socket
import time
from collections.abc import Awaitable, Callable

from eccstream.net.address import Address
from eccstream.net.errors import LinkError, LinkReason, describe
from eccstream.net.framed.receiver import Receiver
from eccstream.net.io.budget import Holding
from eccstream.net.io.socket_wire import Wire, connect
from eccstream.net.link.channel import Channel
from eccstream.net.link.factory import Link, LinkOptions, Side, link_over
from eccstream.net.statistics import Statistics
from eccstream_service.listener import Listener

OUT_OF_DESCRIPTORS = (errno.EMFILE, errno.ENFILE)
_LOOKS_PER_TIMEOUT = 4


class Connection:
    """`client` is a socket, or a stream that the other end of a serial line has opened."""

    def __init__(self, client: socket.socket | Channel, listener: Listener) -> None:
        self.config = listener.config
        self.ledger = listener.ledger
        self.statistics = Statistics()
        self._listener = listener
        self._wires: list[Side] = []
        if isinstance(client, Channel):
            self._adopt(client)
        else:
            self._wires.append(Wire(client, protected=self.config.role not in ("wrap", "encode")))
        self.stored: tuple[str, int] | None = None  # the name and size of its container
        self.failure: LinkError | None = None
        self._on_release = contextlib.ExitStack()
        self._task: asyncio.Task[None] | None = None
        self._aborted = False
        self._watch: asyncio.TimerHandle | None = None
        self._progress: list[tuple[int, int]] = []
        self._moved_at = time.monotonic()

    @property
    def client(self) -> Wire:
        """For the roles whose client is always a bare socket."""
        assert isinstance(self._wires[0], Wire)
        return self._wires[0]

    def start(self, role: Callable[[Connection], Awaitable[None]]) -> asyncio.Task[None]:
        """Run `role`. Once the task is done, `release` must follow."""
        self._task = asyncio.create_task(self._run(role))
        self._watch_for_idleness()
        return self._task

    async def _run(self, role: Callable[[Connection], Awaitable[None]]) -> None:
        try:
            await role(self)
            self._stop_watching()
            # The link first: if it fails to deliver, the program must still get a reset.
            for wire in sorted(self._wires, key=lambda wire: isinstance(wire, Wire)):
                if self.failure is None:
                    await wire.prepare_to_close(self.config.stall_timeout)
        except LinkError as failure:
            self.note(failure)
        except Exception as error:  # a bug must cost one connection, not the daemon
            self.note(
                LinkError(f"internal error, please report it: {error!r}", LinkReason.INTERNAL)
            )
        self._stop_watching()
        if self.failure and self.failure.reason != LinkReason.NOT_OURS and not self._aborted:
            await asyncio.gather(*map(self._reset_when_ready, self._wires))

    async def _reset_when_ready(self, wire: Side) -> None:
        await wire.prepare_to_reset(self.config.stall_timeout)
        wire.reset()

    def release(self) -> None:
        self._stop_watching()
        for wire in self._wires:
            if self.failure:
                wire.reset()
            else:
                wire.close()
        self._on_release.close()

    def note(self, failure: LinkError) -> None:
        """Doom the connection to a reset. What still moves may go on, but may not stand still."""
        if self.failure is None:
            # A fresh copy: the traceback would keep frames of payload alive.
            self.failure = LinkError(str(failure), self._reason_for(failure))
            self.ledger.unclean_ends[self.failure.reason] += 1
            self._moved_at = time.monotonic()
            self._watch_for_idleness()

    def _reason_for(self, failure: LinkError) -> str:
        """A load balancer's probe connects and leaves; that must not look like a broken link."""
        has_socket_peer = self.config.role != "wrap" and not self._listener.line
        never_spoke = has_socket_peer and not self.statistics.received.wire_bytes
        return (
            LinkReason.EMPTY if failure.reason == LinkReason.CUT and never_spoke else failure.reason
        )

    def abort(self, failure: LinkError) -> None:
        self.note(failure)
        if self._task and not self._aborted:
            self._aborted = True
            self._task.cancel()

    def holding(self) -> Holding:
        holding = Holding(self._listener.budget, self.config.stall_timeout, self._evict)
        self._on_release.callback(holding.hold, 0)
        return holding

    def _evict(self) -> None:
        why = "it held the last of max_buffered while other connections waited"
        self.abort(LinkError(why, LinkReason.BUFFER_LIMIT))

    def receiver(self, link: Wire, holding: Holding, *, until_close: bool = False) -> Receiver:
        return Receiver(
            link,
            self.statistics,
            holding,
            max_frame=self.config.max_frame,
            stall_timeout=self.config.stall_timeout,
            until_close=until_close,
            on_repair=self.ledger.note_capacity,
        )

    async def connect_link(self) -> Link:
        """The protected side of a wrap."""
        line, dialler = self._listener.line, self._listener.dialler
        if line:
            channel = self._adopt(line.channel(self.statistics))
            await channel.open(self.config.connect_timeout)
            return channel
        if not self.config.resend:
            return await self._dial()
        link = await dialler.open(self._dial, self.config.connect_timeout)
        self._on_release.enter_context(dialler.in_use())
        return link

    async def _dial(self) -> Link:
        for earlier_try in self._wires[1:]:
            earlier_try.reset()
        del self._wires[1:]
        return await self._protect(await self.connect(protected=True))

    async def accept_link(self) -> Link:
        """The protected side of an unwrap."""
        client = self._wires[0]
        return client if isinstance(client, Channel) else await self._protect(self.client)

    async def _protect(self, wire: Wire) -> Link:
        config = self.config
        options = LinkOptions(
            *(config.code, config.span, config.max_frame, config.stall_timeout, config.resend),
            pacer=self._listener.pacer,
            on_repair=self.ledger.note_capacity,
        )
        holdings = self.holding(), self.holding()
        link = link_over(wire, options, self.statistics, holdings, opens=config.role == "wrap")
        self._wires[self._wires.index(wire)] = link.side
        await link.open(config.stall_timeout)
        return link

    def _adopt(self, channel: Channel) -> Channel:
        self._wires.append(channel)
        self.statistics = channel.statistics
        return channel

    async def connect(self, *, protected: bool) -> Wire:
        address = self.config.connect
        assert isinstance(address, Address)
        try:
            wire = await connect(address, self.config.connect_timeout, protected=protected)
        except OSError as error:
            reason = (
                LinkReason.DESCRIPTORS if error.errno in OUT_OF_DESCRIPTORS else LinkReason.CONNECT
            )
            raise LinkError(f"cannot connect to {address}: {describe(error)}", reason) from error
        self._wires.append(wire)
        return wire

    def _watch_for_idleness(self) -> None:
        self._stop_watching()
        timeout = self.config.stall_timeout if self.failure else self.config.idle_timeout
        if not timeout:
            return
        now, progress = time.monotonic(), [wire.progress for wire in self._wires]
        if progress != self._progress:
            self._progress, self._moved_at = progress, now
        if now - self._moved_at >= timeout:
            self.abort(
                LinkError(f"no byte moved for {timeout:g} s (idle_timeout)", LinkReason.IDLE)
            )
        else:
            self._watch = asyncio.get_running_loop().call_later(
                timeout / _LOOKS_PER_TIMEOUT, self._watch_for_idleness
            )

    def _stop_watching(self) -> None:
        if self._watch:
            self._watch.cancel()
