"""`eccstream.open`: containers as binary file objects, in the manner of `gzip.open`."""

from __future__ import annotations

import builtins
import errno
import io
import os
from collections.abc import Iterator
from types import TracebackType
from typing import IO, TYPE_CHECKING, Literal, overload

from eccstream.codes.spec import DEFAULT_CODE
from eccstream.errors import UsageError
from eccstream.files.output import Sink, StrPath, open_sink
from eccstream.files.reader import RawReader
from eccstream.report import Report
from eccstream.stream.encoder import Encoder
from eccstream.stream.spans import DEFAULT_SPAN
from eccstream.stripes.kernels import Buffer

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

File = StrPath | IO[bytes] | io.BufferedIOBase | io.RawIOBase
_CHUNK = 256 << 10


class Reader(io.BufferedReader):
    """Gives verified bytes only; a read that meets lost data raises `DamageError`."""

    def __init__(self, file: IO[bytes], *, owned: bool) -> None:
        self._file, self._owned = file, owned
        seekable = getattr(file, "seekable", lambda: False)()
        self._payload = RawReader(_SeekableFile(file) if seekable else _chunks_in_order(file))
        super().__init__(self._payload)

    @property
    def report(self) -> Report:
        """What has been mended so far. A frame counts each time that it is decoded."""
        return self._payload.report

    def close(self) -> None:
        super().close()
        if self._owned:
            self._file.close()


class Writer(io.BufferedIOBase):
    """Writes a container, which `close` completes. An exception in a `with` block does not."""

    def __init__(self, sink: Sink, encoder: Encoder) -> None:
        self._sink: Sink | None = sink
        self._encoder = encoder
        self._position = 0

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def write(self, data: ReadableBuffer, /) -> int:
        view = memoryview(data)
        self._send(self._encoder.feed(data if isinstance(data, bytes) else view))
        self._position += view.nbytes
        return view.nbytes

    def flush(self) -> None:
        """Send all that is pending to a file object. A path shows nothing until `close` anyway."""
        if isinstance(self._sink, _FileSink):
            self._send(self._encoder.flush())
            self._sink.commit()

    def close(self) -> None:
        try:
            if self._sink:
                self._send(self._encoder.finish())
                self._sink.commit()
        finally:
            self._abandon()

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self._abandon() if kind else self.close()

    def _send(self, frames: bytes) -> None:
        if self._sink is None:
            raise ValueError("write to a closed file")
        try:
            self._sink.write(frames)
        except BaseException:
            self._abandon()
            raise

    def _abandon(self) -> None:
        sink, self._sink = self._sink, None
        if sink:
            sink.discard()
        super().close()


@overload
def open(file: File, mode: Literal["r", "rb"] = "rb") -> Reader: ...
@overload
def open(
    file: File, mode: Literal["w", "wb", "x", "xb"], *, code: str = ..., span: int = ...
) -> Writer: ...
def open(
    file: File, mode: str = "rb", *, code: str = DEFAULT_CODE, span: int = DEFAULT_SPAN
) -> Reader | Writer:
    """Open a container to read or write its payload.

    Args:
        file: A path, or a binary file object, which is left open. A path that is written appears
            complete and synced on `close`, or not at all.
        mode: ``rb``; ``wb``, which replaces a file; or ``xb``, which does not. A reader can seek
            if `file` can, and decodes only the frames that it touches.
        code, span: For writing, as for `Encoder`.
    """
    if mode in ("r", "rb"):
        if isinstance(file, str | bytes | os.PathLike):
            return Reader(builtins.open(file, "rb", buffering=0), owned=True)
        return Reader(file, owned=False)  # type: ignore[arg-type]
    if mode not in ("w", "wb", "x", "xb"):
        raise UsageError(f"mode {mode!r} is not supported; use 'rb', 'wb' or 'xb'")
    encoder = Encoder(code, span)
    if isinstance(file, str | bytes | os.PathLike):
        return Writer(open_sink(os.fsdecode(file), overwrite=mode[0] == "w"), encoder)
    return Writer(_FileSink(file), encoder)  # type: ignore[arg-type]


class _SeekableFile:
    """A file object from its present position on."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._start = file, file.tell()
        file.seek(0, io.SEEK_END)
        self.size = file.tell() - self._start

    def read_some(self, buffer: memoryview, offset: int) -> int:
        self._file.seek(self._start + offset)
        data = self._file.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def _chunks_in_order(file: IO[bytes]) -> Iterator[memoryview]:
    read = getattr(file, "read1", file.read)
    while data := read(_CHUNK):
        yield memoryview(data)


class _FileSink:
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def write(self, data: Buffer) -> None:
        while data:
            written = self._file.write(data)
            if not isinstance(self._file, io.RawIOBase):  # only raw files write in part
                return
            if not written:
                raise BlockingIOError(errno.EAGAIN, "the file would block; use a blocking one")
            data = memoryview(data)[written:]

    def commit(self) -> None:
        getattr(self._file, "flush", lambda: None)()

    def discard(self) -> None:
        """The file is the caller's; without an end mark, it will never read as whole."""
