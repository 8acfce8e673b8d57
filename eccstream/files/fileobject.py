"""`eccstream.open`: containers as binary file objects, in the manner of `gzip.open`."""

from __future__ import annotations

import builtins
import errno
import io
import os
import stat
import warnings
from collections.abc import Iterator
from contextlib import suppress
from types import TracebackType
from typing import IO, TYPE_CHECKING, Literal, cast, overload

from eccstream.codes.spec import DEFAULT_CODE
from eccstream.errors import UsageError
from eccstream.files.output import AtomicFile, Sink, StrPath, open_sink
from eccstream.files.seeking import READ_SIZE, PayloadReader
from eccstream.stream.encoder import Encoder
from eccstream.stream.spans import DEFAULT_SPAN
from eccstream.stripes.kernels import Buffer

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

File = StrPath | IO[bytes] | io.BufferedIOBase | io.RawIOBase


class Reader(PayloadReader):
    """Gives verified bytes only; a read that meets lost data raises `DamageError`."""

    def __init__(self, file: IO[bytes], *, owned: bool) -> None:
        self._file, self._owned = file, owned
        self.name = getattr(file, "name", "")
        seekable = getattr(file, "seekable", lambda: False)()
        super().__init__(_SeekableFile(file) if seekable else _chunks_in_order(file))

    def close(self) -> None:
        super().close()
        if self._owned:
            self._file.close()


class Writer(io.BufferedIOBase):
    """Writes a container, which only `close` completes: not an exception, nor being forgotten."""

    def __init__(self, sink: Sink, encoder: Encoder, name: str) -> None:
        self.name = name
        self._sink: Sink | None = sink
        self._encoder = encoder
        self._position = 0

    def __del__(self) -> None:
        if self._sink:
            self._abandon()
            warnings.warn(f"{self.name!r} was never closed, so it is not complete", stacklevel=2)

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def write(self, data: ReadableBuffer, /) -> int:
        if self._sink is None:
            raise ValueError("write to a closed file")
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
        assert self._sink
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
    if mode not in ("r", "rb", "w", "wb", "x", "xb"):
        raise UsageError(f"mode {mode!r} is not supported; use 'rb', 'wb' or 'xb'")
    if isinstance(file, str | bytes | os.PathLike):
        if mode[0] == "r":
            return Reader(builtins.open(file, "rb", buffering=0), owned=True)
        encoder, path = Encoder(code, span), os.fsdecode(file)
        return Writer(_open_path(path, overwrite=mode[0] == "w"), encoder, path)
    if isinstance(file, io.TextIOBase) or not hasattr(file, "read" if mode[0] == "r" else "write"):
        raise TypeError(f"file must be a path or a binary file object, not {type(file).__name__}")
    binary = cast(IO[bytes], file)
    if mode[0] == "r":
        return Reader(binary, owned=False)
    return Writer(_FileSink(binary), Encoder(code, span), getattr(file, "name", ""))


def _open_path(path: str, *, overwrite: bool) -> Sink:
    if not overwrite and os.path.isfile(path):
        raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), path)
    sink = open_sink(path, overwrite=overwrite)
    if isinstance(sink, AtomicFile):
        with suppress(OSError):  # a file that is replaced keeps its permissions
            os.fchmod(sink.fileno(), stat.S_IMODE(os.stat(path).st_mode) & 0o777)
    return sink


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
    while data := read(READ_SIZE):
        yield memoryview(data)
    if data is None:
        raise _would_block()


def _would_block() -> BlockingIOError:
    return BlockingIOError(errno.EAGAIN, "the file would block; use a blocking one")


class _FileSink:
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def write(self, data: Buffer) -> None:
        while data:
            written = self._file.write(data)
            if written is None and not isinstance(self._file, io.RawIOBase):
                return  # it does not count
            if not written:
                raise _would_block()
            data = memoryview(data)[written:]

    def commit(self) -> None:
        getattr(self._file, "flush", lambda: None)()

    def discard(self) -> None:
        """The file is the caller's; without an end mark, it will never read as whole."""
