"""Containers on disk, for async code: threads do the I/O and the coding."""

from __future__ import annotations

import asyncio
import contextlib
import functools
from collections.abc import AsyncIterator, Callable
from typing import TypeVar

import aiofiles

from eccstream.codes.spec import DEFAULT_CODE
from eccstream.disk.output import AtomicFile, StrPath
from eccstream.errors import DamageError, EccError, UsageError
from eccstream.net.io.coder import Coder, wait_out
from eccstream.net.statistics import Traffic
from eccstream.report import Report
from eccstream.stream.decoder import Decoder
from eccstream.stream.encoder import Encoder
from eccstream.stream.spans import DEFAULT_SPAN

T = TypeVar("T")
_READ_BYTES = 1 << 20


class ContainerReader:
    """The verified payload of a container. ``async for`` gives it in pieces of any size."""

    def __init__(self, file: aiofiles.threadpool.binary.AsyncBufferedReader) -> None:
        self._file = file
        self._decoder = Decoder()
        self._coder = Coder(Traffic())
        self._ready = memoryview(b"")
        self._ended = False
        self._failure: EccError | None = None

    @property
    def report(self) -> Report:
        """What has been corrected so far."""
        return self._decoder.report

    async def read(self, size: int = -1) -> bytes:
        """`size` bytes, or all; fewer only at the end, or before damage that the next call raises.

        Reading all of a damaged container raises at once.
        """
        if size < 0:
            return b"".join([piece async for piece in self])
        parts: list[memoryview] = []
        while size and (self._ready or await self._decode_more()):
            parts.append(self._ready[:size])
            self._ready, size = self._ready[size:], size - len(parts[-1])
        if size and not parts and self._failure:
            raise self._failure
        return b"".join(parts)

    async def __aiter__(self) -> AsyncIterator[bytes]:
        while piece := await self.read(_READ_BYTES):
            yield piece

    async def _decode_more(self) -> bool:
        while not self._ready and not self._ended:
            # Should this be interrupted, a piece of the file is gone, so nothing may follow.
            self._ended = True
            self._failure = UsageError("a read was cancelled or failed; open the container again")
            data = await self._file.read(_READ_BYTES)
            work = functools.partial(self._decoder.feed, data) if data else self._decoder.finish
            try:
                self._ready = memoryview(await self._coder.run(work, _READ_BYTES))
                self._ended, self._failure = not data, None
            except EccError as error:
                self._ready = memoryview(error.verified if isinstance(error, DamageError) else b"")
                self._failure = error
        return bool(self._ready)


class ContainerWriter:
    """Encodes into a file that has no name yet. Await one call before making the next."""

    def __init__(self, file: AtomicFile, encoder: Encoder, traffic: Traffic) -> None:
        self._file = file
        self._encoder = encoder
        self._coder = Coder(traffic)
        self._in_order = True

    async def write(self, data: bytes | bytearray | memoryview) -> None:
        size = self._encoder.pending + len(data)
        await self._append(functools.partial(self._encoder.feed, data), size)

    async def finish(self) -> None:
        """Write the end mark. `write_container` does this itself."""
        await self._append(self._encoder.finish, self._encoder.pending)

    async def _append(self, encode: Callable[[], bytes], size: int) -> None:
        if not self._in_order:
            raise UsageError("an earlier write failed or is still running; nothing was published")
        self._in_order = False
        if frames := await self._coder.run(encode, size):
            await on_disk(functools.partial(self._file.write, frames))
        self._in_order = True


async def on_disk(work: Callable[[], T]) -> T:
    """Run `work` in a thread, and wait for it however often the task is cancelled.

    A thread cannot be stopped, and the caller's next step is to close the file that it uses.
    """
    running = asyncio.get_running_loop().run_in_executor(None, work)
    await wait_out(running)
    return running.result()


@contextlib.asynccontextmanager
async def read_container(path: StrPath) -> AsyncIterator[ContainerReader]:
    """Open a container to read it from the start, correcting as it goes."""
    async with aiofiles.open(path, "rb") as file:
        yield ContainerReader(file)


@contextlib.asynccontextmanager
async def write_container(
    path: StrPath, *, code: str = DEFAULT_CODE, span: int = DEFAULT_SPAN, overwrite: bool = False
) -> AsyncIterator[ContainerWriter]:
    """Write a container. It appears, complete and synced, only if the block ends without error."""
    encoder = Encoder(code, span)
    async with new_file(path, overwrite=overwrite) as file:
        writer = ContainerWriter(file, encoder, Traffic())
        yield writer
        await writer.finish()
        await on_disk(file.commit)


@contextlib.asynccontextmanager
async def new_file(path: StrPath, *, overwrite: bool = False) -> AsyncIterator[AtomicFile]:
    """An `AtomicFile` that is opened and, unless committed, discarded off the event loop."""
    opened = contextlib.ExitStack()
    try:
        yield await on_disk(lambda: opened.enter_context(AtomicFile(path, overwrite)))
    finally:
        await on_disk(opened.close)
