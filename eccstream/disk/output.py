"""Files that appear complete and synced, or not at all."""

from __future__ import annotations

import errno
import fcntl
import os
import select
import stat
from contextlib import suppress
from itertools import groupby
from types import TracebackType
from typing import IO, Protocol, Self

from eccstream.disk.medium import advise
from eccstream.disk.metadata import copy_permissions, is_accepted
from eccstream.disk.names import temporary_name
from eccstream.disk.reading import DiskFile, widen_pipe
from eccstream.errors import LimitError
from eccstream.reasons import Reason, because
from eccstream.stream.spans import DISK_BLOCK
from eccstream.stripes.kernels import Buffer

StrPath = str | os.PathLike[str]

_WRITE_BACK_EVERY = 8 << 20
_LONGEST_GAP = 1 << 40
_BLANK_BLOCK = bytes(DISK_BLOCK)
_CAN_NAME_DESCRIPTORS = os.path.isdir("/proc/self/fd")


def write_all(descriptor: int, data: Buffer, offset: int | None = None) -> None:
    """Write every byte, at `offset` if one is given. All writes to files go through here."""
    view = memoryview(data)
    while view:
        try:
            if offset is None:
                written = os.write(descriptor, view)
            else:
                written = os.pwrite(descriptor, view, offset)
                offset += written
        except BlockingIOError:  # the other end of a pipe left it non-blocking
            select.select([], [descriptor], [])
            continue
        view = view[written:]


def sync_file(descriptor: int) -> None:
    """Wait until a file is on the medium. On macOS, fsync leaves it in the drive's own cache."""
    full_sync = getattr(fcntl, "F_FULLFSYNC", None)
    if full_sync is not None:
        try:
            fcntl.fcntl(descriptor, full_sync)
            return
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOTTY):
                raise
    os.fsync(descriptor)


def sync_folder(folder: int) -> None:
    try:
        sync_file(folder)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.EBADF, errno.ENOTSUP):
            raise


def working_file(folder: str | None) -> IO[bytes]:
    """A file without a name, which only its owner could read and which ends with the process."""
    import tempfile  # slow to import, and seldom needed

    return tempfile.TemporaryFile(dir=folder)


def already_exists(path: StrPath) -> FileExistsError:
    error = FileExistsError(errno.EEXIST, "already exists", os.fspath(path))
    return because(Reason.OUTPUT_EXISTS, error)


class AtomicFile:
    """A new file that takes its name in `commit`. Closing it before that leaves nothing.

    On Linux the file has no name until then, so not even `kill -9` leaves a trace. Elsewhere,
    and for an instant when it replaces a file, it has a hidden name ending in `.ecc-tmp`.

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
        self._temporary: str | None = None
        self._written = self._written_back = 0
        self._folder = self._file = -1
        if not overwrite and os.path.lexists(self.path):
            raise already_exists(self.path)
        try:
            self._folder = os.open(self.folder or ".", os.O_RDONLY | os.O_DIRECTORY)
            self._file = self._create(mode)
        except OSError as error:
            self.discard()
            raise self.named(error) from None

    def _create(self, mode: int) -> int:
        if hasattr(os, "O_TMPFILE") and _CAN_NAME_DESCRIPTORS:
            with suppress(OSError):  # not every filesystem has nameless files
                return os.open(".", os.O_RDWR | os.O_TMPFILE, mode, dir_fd=self._folder)
        self._temporary = temporary_name(os.urandom(16).hex())
        flags = os.O_RDWR | os.O_CREAT | os.O_EXCL
        return os.open(self._temporary, flags, mode, dir_fd=self._folder)

    def fileno(self) -> int:
        return self._file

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
            advise(self._file, "DONTNEED", self._written_back, length)
            self._written_back = self._written

    def _append(self, data: Buffer) -> None:
        write_all(self._file, data)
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
            os.ftruncate(self._file, self._written)
        except OSError as error:
            raise self.named(error) from None
        os.lseek(self._file, self._written, os.SEEK_SET)

    def copy_metadata(self, source: DiskFile | os.stat_result, *, times: bool = True) -> None:
        """Take another file's owner and permissions, as far as we may, and its times. Do this last.

        Without `times` this file is no copy of the other, so it is not made executable either.
        """
        descriptor, status = (
            (source.descriptor, source.stat) if isinstance(source, DiskFile) else (None, source)
        )
        mode = stat.S_IMODE(status.st_mode) & (0o7777 if times else 0o666)
        stamps = status.st_atime_ns, status.st_mtime_ns
        try:
            kept = {
                "permissions": copy_permissions(self._file, descriptor, status, mode),
                "times": not times or is_accepted(lambda: os.utime(self._file, ns=stamps)),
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
            sync_file(self._file)
            self.publish()
            self.sync_name()
        except FileExistsError:
            raise already_exists(self.path) from None
        except OSError as error:
            raise self.named(error) from None
        finally:
            if not keep_open:
                self.discard()

    def handed_over(self) -> AtomicFile:
        """The same file, for a new owner to commit or discard."""
        heir = object.__new__(AtomicFile)
        vars(heir).update(vars(self))
        self._temporary, self._file, self._folder = None, -1, -1
        return heir

    def sync_name(self) -> None:
        sync_folder(self._folder)

    def publish(self) -> None:
        """Give the file, which must be synced, its name."""
        folder = self._folder
        source = self._temporary or f"/proc/self/fd/{self._file}"
        try:
            os.link(source, self._name, src_dir_fd=folder, dst_dir_fd=folder)
            return
        except FileExistsError:
            if not self._overwrite:
                raise
        except OSError:
            if self._temporary is None:
                raise
            # This filesystem has no hard links, so the check and the rename are two steps.
            if not self._overwrite and os.path.lexists(self.path):
                raise FileExistsError from None
        if self._temporary is None:
            self._temporary = temporary_name(self._name)
            with suppress(FileNotFoundError):
                os.unlink(self._temporary, dir_fd=folder)
            os.link(source, self._temporary, src_dir_fd=folder, dst_dir_fd=folder)
        os.replace(self._temporary, self._name, src_dir_fd=folder, dst_dir_fd=folder)
        self._temporary = None

    def discard(self) -> None:
        """Close the file. Unless it was committed, it is gone."""
        if self._temporary is not None:
            with suppress(OSError):
                os.unlink(self._temporary, dir_fd=self._folder)
        for descriptor in (self._file, self._folder):
            if descriptor >= 0:
                os.close(descriptor)
        self._temporary, self._file, self._folder = None, -1, -1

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
        self.is_terminal = os.isatty(descriptor)
        widen_pipe(descriptor)

    def write(self, data: Buffer) -> None:
        try:
            write_all(self._descriptor, data)
        except OSError as error:
            raise OSError(error.errno, error.strerror, self._name) from None

    def commit(self) -> None:
        try:
            if stat.S_ISBLK(os.fstat(self._descriptor).st_mode):
                sync_file(self._descriptor)
        except OSError as error:
            raise OSError(error.errno, error.strerror, self._name) from None
        self.discard()

    def discard(self) -> None:
        if self._owned:
            self._owned = False
            os.close(self._descriptor)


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
        unless_mounted = os.O_EXCL if kind == stat.S_IFBLK else 0
        descriptor = os.open(path, os.O_WRONLY | os.O_NOCTTY | unless_mounted)
        return StreamSink(descriptor, owned=True, name=path)
    # A link is written through, as a shell would, and never replaced: it may be /dev/stdout.
    file = AtomicFile(os.path.realpath(path) if os.path.islink(path) else path, overwrite, mode)
    file.sparse = sparse
    return file
