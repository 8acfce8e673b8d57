"""Files that appear complete and synced, or not at all."""

from __future__ import annotations

import errno
import os
import stat
from contextlib import closing
from itertools import groupby
from types import TracebackType
from typing import IO, Protocol, Self

from eccstream import system
from eccstream.disk.names import temporary_name
from eccstream.disk.reading import DiskFile, read_bytes
from eccstream.errors import LimitError
from eccstream.reasons import Reason, because
from eccstream.stream.spans import DISK_BLOCK
from eccstream.stripes.kernels import Buffer

StrPath = str | os.PathLike[str]

_WRITE_BACK_EVERY = 8 << 20
_LONGEST_GAP = 1 << 40
_BLANK_BLOCK = bytes(DISK_BLOCK)


def write_all(descriptor: int, data: Buffer, offset: int | None = None) -> None:
    """Write every byte, at `offset` if one is given. All writes to files go through here."""
    view = memoryview(data)
    while view:
        written = system.write_some(descriptor, view, offset)
        view, offset = view[written:], None if offset is None else offset + written


def working_file(folder: str | None) -> IO[bytes]:
    """A file without a name, which only its owner could read and which ends with the process."""
    import tempfile  # slow to import, and seldom needed

    is_fit = folder is not None and _reads_what_it_writes(folder)
    return tempfile.TemporaryFile(dir=folder if is_fit else None)


def _reads_what_it_writes(folder: str) -> bool:
    """rclone mount without a cache does not, until the file is closed."""
    with closing(system.NewFile(os.path.join(folder, "probe"), 0o600, temporary_name)) as probe:
        write_all(probe.descriptor, b"?")
        return system.is_accepted(lambda: read_bytes(probe.descriptor, 1, 0))


def already_exists(path: StrPath) -> FileExistsError:
    error = FileExistsError(errno.EEXIST, "already exists", os.fspath(path))
    return because(Reason.OUTPUT_EXISTS, error)


class AtomicFile:
    """A new file that takes its name in `commit`. Closing it before that leaves nothing.

    Attributes:
        sparse: Set this to have blank blocks left as holes.
        warnings: What `copy_metadata` could not copy, in words.
    """

    def __init__(self, path: StrPath, overwrite: bool = False, mode: int = 0o666) -> None:
        self.path = os.fspath(path)
        self.sparse = False
        self.warnings: list[str] = []
        self._overwrite = overwrite
        self.folder, self._name = os.path.split(self.path)
        self._written = self._written_back = 0
        if not overwrite and os.path.lexists(self.path):
            raise already_exists(self.path)
        try:
            self._file = system.NewFile(self.path, mode, temporary_name)
        except OSError as error:
            raise self.named(error) from None
        self._is_open = True

    def fileno(self) -> int:
        return self._file.descriptor if self._is_open else -1

    def write(self, data: Buffer) -> None:
        try:
            if self.sparse:
                self._write_with_holes(bytes(data))
            else:
                self._append(data)
        except OSError as error:
            raise self.named(error) from None
        if (length := self._written - self._written_back) >= _WRITE_BACK_EVERY:
            # Linux starts writing dirty pages out on this advice, so the last sync is short.
            system.advise(self.fileno(), "DONTNEED", self._written_back, length)
            self._written_back = self._written

    def _append(self, data: Buffer) -> None:
        write_all(self.fileno(), data)
        self._written += len(data)

    def _write_with_holes(self, data: bytes) -> None:
        def is_blank(start: int) -> bool:
            return _BLANK_BLOCK.startswith(data[max(0, start) : start + DISK_BLOCK])

        blocks = range(-(self._written % DISK_BLOCK), len(data), DISK_BLOCK)
        for blank, run in groupby(blocks, is_blank):
            starts = list(run)
            part = memoryview(data)[max(0, starts[0]) : starts[-1] + DISK_BLOCK]
            if blank:
                self.skip(len(part))
            else:
                self._append(part)

    def skip(self, length: int) -> None:
        """Append zeros, as a hole where the filesystem has them."""
        self._written += length
        try:
            system.resize(self.fileno(), self._written)
        except OSError as error:
            raise self.named(error) from None
        os.lseek(self.fileno(), self._written, os.SEEK_SET)

    def copy_metadata(self, source: DiskFile | os.stat_result, *, times: bool = True) -> None:
        """Take another file's owner and permissions, as far as we may, and its times. Do this last.

        Without `times` this file is no copy of the other, so it is not made executable either.
        """
        descriptor, status = (
            (source.descriptor, source.stat) if isinstance(source, DiskFile) else (None, source)
        )
        mode = stat.S_IMODE(status.st_mode) & (0o7777 if times else 0o666)
        stamps = status.st_atime_ns, status.st_mtime_ns
        self.set_metadata(status, mode, stamps if times else None, acl_of=descriptor)

    def set_metadata(
        self,
        owner: os.stat_result,
        mode: int,
        times: tuple[int, int] | None,
        acl_of: int | None = None,
    ) -> None:
        """As `copy_metadata`, piece by piece."""
        try:
            kept = {
                "permissions": system.copy_permissions(self.fileno(), acl_of, owner, mode),
                "times": times is None or system.set_times(self.fileno(), times),
            }
        except OSError as error:
            raise self.named(error) from None
        if lost := " or ".join(what for what in kept if not kept[what]):
            self.warnings.append(f"{self.path} is complete, but could not take its input's {lost}")

    def commit(self, name: str | None = None, *, keep_open: bool = False) -> None:
        """Sync the file and publish it, under another `name` in its folder if one is given."""
        if name is not None:
            self._name, self.path = name, os.path.join(self.folder, name)
        try:
            system.sync_file(self.fileno())
            self.publish()
            self.sync_name()
        except FileExistsError:
            raise already_exists(self.path) from None
        except OSError as error:
            raise self.named(error) from None
        finally:
            if not keep_open:
                self.discard()

    def retarget(self, path: str) -> None:
        """Have `commit` publish the file at another path of the same filesystem."""
        self._file.move_to(os.path.dirname(path))
        self.path, (self.folder, self._name) = path, os.path.split(path)

    def sync_name(self) -> None:
        self._file.sync_name()

    def publish(self) -> None:
        """Give the file, which must be synced, its name."""
        self._file.publish(self._name, overwrite=self._overwrite)

    def discard(self) -> None:
        """Close the file. Unless it was committed, it is gone."""
        if self._is_open:
            self._is_open = False
            self._file.close()

    def named(self, error: OSError) -> OSError:
        return OSError(error.errno, error.strerror, self.path)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self.discard()


class Sink(Protocol):
    """Where output goes. It counts for nothing until `commit`."""

    def write(self, data: Buffer, /) -> None: ...

    def commit(self) -> None: ...

    def discard(self) -> None: ...


class StreamSink:
    """A pipe or a device, which is written to and never replaced."""

    def __init__(self, descriptor: int, *, owned: bool, name: str = "standard output") -> None:
        self._descriptor, self._owned, self._name = descriptor, owned, name
        self.is_terminal = system.is_terminal(descriptor)
        system.widen_pipe(descriptor)

    def write(self, data: Buffer) -> None:
        try:
            write_all(self._descriptor, data)
        except OSError as error:
            raise OSError(error.errno, error.strerror, self._name) from None

    def commit(self) -> None:
        try:
            if stat.S_ISBLK(os.fstat(self._descriptor).st_mode):
                system.sync_file(self._descriptor)
        except OSError as error:
            raise OSError(error.errno, error.strerror, self._name) from None
        self.discard()

    def discard(self) -> None:
        if self._owned:
            self._owned = False
            system.close(self._descriptor)


def write_zeros(sink: Sink, length: int) -> None:
    if length > _LONGEST_GAP:
        raise LimitError(f"a gap of {length:,} bytes is over the limit of 1 TiB of zeros")
    if isinstance(sink, AtomicFile):
        sink.skip(length)
        return
    zeros = memoryview(bytes(min(length, 1 << 20)))
    for done in range(0, length, 1 << 20):
        sink.write(zeros[: length - done])


def open_sink(
    path: str, *, overwrite: bool, mode: int = 0o666, sparse: bool = False
) -> AtomicFile | StreamSink:
    """A new file at `path`, or the device or FIFO that is there."""
    try:
        kind = stat.S_IFMT(os.stat(path).st_mode)
    except FileNotFoundError:
        kind = stat.S_IFREG
    if kind == stat.S_IFDIR:
        raise IsADirectoryError(errno.EISDIR, "is a folder; name a file in it", path)
    if kind == stat.S_IFBLK and not overwrite:
        raise already_exists(path)
    if kind != stat.S_IFREG:
        descriptor = system.open_stream(path, write=True, device=kind == stat.S_IFBLK)
        return StreamSink(descriptor, owned=True, name=path)
    # A link is written through, as a shell would, and never replaced: it may be /dev/stdout.
    file = AtomicFile(os.path.realpath(path) if os.path.islink(path) else path, overwrite, mode)
    file.sparse = sparse
    return file
