"""`eccstream.open`: containers as file objects, in the manner of `gzip.open`."""

from __future__ import annotations

import builtins
import errno
import io
import os
import stat
import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from opcode import opmap
from types import FrameType, TracebackType
from typing import IO, TYPE_CHECKING, Literal, TypedDict, Unpack, cast, overload

from eccstream import system
from eccstream.container.seeking import READ_SIZE, PayloadReader
from eccstream.disk.output import AtomicFile, Sink, StrPath, open_sink
from eccstream.errors import UsageError
from eccstream.report import Report
from eccstream.stream.encoder import Encoder
from eccstream.stream.spans import DEFAULT_SPAN
from eccstream.stripes.kernels import Buffer

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

File = StrPath | IO[bytes] | io.BufferedIOBase | io.RawIOBase
_TextArguments = tuple[str, str | None, str | None]


class _Text(TypedDict, total=False):
    encoding: str | None
    errors: str | None
    newline: str | None


class _Coding(TypedDict, total=False):
    code: str | None
    span: int
    redundancy: float | str | None


class _TextCoding(_Text, _Coding):
    pass


class Reader(PayloadReader):
    """Gives verified bytes only; a read that meets lost data raises `DamageError`."""

    def __init__(self, file: IO[bytes], *, owned: bool, salvage: bool = False) -> None:
        self._file, self._owned = file, owned
        self.name = getattr(file, "name", "")
        seekable = getattr(file, "seekable", lambda: False)()
        super().__init__(_SeekableFile(file) if seekable else _chunks_in_order(file), salvage)

    def close(self) -> None:
        super().close()
        if self._owned:
            self._file.close()


class Writer(io.BufferedIOBase):
    """Writes a container, which only `close` completes: not an exception, nor being forgotten.

    Attributes:
        heeds_flush: Wrappers flush as they close, which would make the last frame a weak one.
    """

    def __init__(self, sink: Sink, encoder: Encoder, name: str) -> None:
        self.name, self.heeds_flush = name, True
        self._sink: Sink | None = sink
        self._encoder = encoder
        self._position = 0

    def __del__(self) -> None:
        if self._sink:
            self.abandon()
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
        if isinstance(self._sink, FileSink) and self.heeds_flush:
            self._send(self._encoder.flush())
            self._sink.commit()

    def close(self) -> None:
        try:
            if self._sink and not _is_leaving_with_an_exception(sys._getframe().f_back):
                self._send(self._encoder.finish())
                self._sink.commit()
        finally:
            self.abandon()

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self.abandon() if kind else self.close()

    def _send(self, frames: bytes) -> None:
        assert self._sink
        try:
            self._sink.write(frames)
        except BaseException:
            self.abandon()
            raise

    def abandon(self) -> None:
        """Close without completing the container."""
        sink, self._sink = self._sink, None
        if sink:
            sink.discard()
        super().close()


def _is_leaving_with_an_exception(caller: FrameType | None) -> bool:
    """Whether it is the `with` block of a wrapper from `io` that closes us, after an exception.

    Those wrappers do not pass the exception on. A `close` that the program itself calls while it
    handles one is meant, so only the caller's present instruction tells the two apart.
    """
    instruction = caller.f_code.co_code[caller.f_lasti] if caller else -1
    return instruction == opmap.get("WITH_EXCEPT_START")


class TextReader(io.TextIOWrapper):
    def __init__(self, reader: Reader, text: _TextArguments) -> None:
        super().__init__(reader, *text)
        self.report: Report = reader.report


class TextWriter(io.TextIOWrapper):
    """As with `Writer`, only `close` completes the container."""

    def __init__(self, writer: Writer, text: _TextArguments) -> None:
        self._writer = writer
        # Only a buffer that says it can seek is given the byte order mark of UTF-16.
        vars(writer)["seekable"] = lambda: True
        super().__init__(writer, *text)
        del vars(writer)["seekable"]

    def __del__(self) -> None:
        self._writer.__del__()

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self._writer.abandon() if kind else self.close()

    def seekable(self) -> bool:
        return False

    def close(self) -> None:
        self._writer.heeds_flush = False
        super().close()


@overload
def open(file: File, mode: Literal["r", "rb"] = "rb", *, salvage: bool = ...) -> Reader: ...
@overload
def open(
    file: File, mode: Literal["rt"], *, salvage: bool = ..., **text: Unpack[_Text]
) -> TextReader: ...
@overload
def open(file: File, mode: Literal["w", "wb", "x", "xb"], **coding: Unpack[_Coding]) -> Writer: ...
@overload
def open(file: File, mode: Literal["wt", "xt"], **options: Unpack[_TextCoding]) -> TextWriter: ...
def open(
    file: File,
    mode: str = "rb",
    *,
    code: str | None = None,
    span: int = DEFAULT_SPAN,
    redundancy: float | str | None = None,
    salvage: bool = False,
    encoding: str | None = None,
    errors: str | None = None,
    newline: str | None = None,
) -> Reader | Writer | TextReader | TextWriter:
    """Open a container to read or write its payload.

    Args:
        file: A path, or a binary file object, which is left open. A path that is written appears
            complete and synced on `close`, or not at all.
        mode: ``rb``; ``wb``, which replaces a file; ``xb``, which does not; or ``rt``, ``wt`` and
            ``xt`` for text. A reader can seek if `file` can, and decodes only what it touches.
        code, span, redundancy: For writing, as for `Encoder`.
        salvage: For reading, as for `decode`.
        encoding, errors, newline: For text, as for the built-in `open`.
    """
    if mode not in [action + kind for action in "rwx" for kind in ("", "b", "t")]:
        raise UsageError(
            f"mode {mode!r} is not supported; use 'rb', 'wb', 'xb', 'rt', 'wt' or 'xt'"
        )
    is_text, reading = mode.endswith("t"), mode[0] == "r"
    if not is_text and (encoding, errors, newline) != (None, None, None):
        raise UsageError(f"encoding, errors and newline are for text; use mode '{mode[0]}t'")
    if salvage and not reading:
        raise UsageError("salvage is for reading")
    text = (io.text_encoding(encoding), errors, newline) if is_text else None
    if text:  # so that a wrong one is refused before any file is opened
        io.TextIOWrapper(io.BytesIO(), *text)
    if reading:
        reader = _open_reader(file, salvage)
        return TextReader(reader, text) if text else reader
    encoder = Encoder(code, span, redundancy=redundancy)
    writer = _open_writer(file, encoder, overwrite=mode[0] == "w")
    return TextWriter(writer, text) if text else writer


def _open_reader(file: File, salvage: bool) -> Reader:
    if isinstance(file, str | bytes | os.PathLike):
        return Reader(builtins.open(file, "rb", buffering=0), owned=True, salvage=salvage)
    return Reader(_binary(file, "read"), owned=False, salvage=salvage)


def _open_writer(file: File, encoder: Encoder, *, overwrite: bool) -> Writer:
    if isinstance(file, str | bytes | os.PathLike):
        path = os.fsdecode(file)
        return Writer(_open_path(path, overwrite=overwrite), encoder, path)
    return Writer(FileSink(_binary(file, "write")), encoder, getattr(file, "name", ""))


def _binary(file: object, method: str) -> IO[bytes]:
    if isinstance(file, io.TextIOBase) or not hasattr(file, method):
        raise TypeError(f"file must be a path or a binary file object, not {type(file).__name__}")
    return cast(IO[bytes], file)


def _open_path(path: str, *, overwrite: bool) -> Sink:
    if not overwrite and os.path.isfile(path):
        raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), path)
    sink = open_sink(path, overwrite=overwrite)
    if isinstance(sink, AtomicFile):
        with suppress(OSError):  # a file that is replaced keeps its permissions
            system.set_mode(sink.fileno(), stat.S_IMODE(os.stat(path).st_mode) & 0o777)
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


class FileSink:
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
