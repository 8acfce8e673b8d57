"""Open, read, write, sync and lock. A descriptor that is opened here is closed by `close`."""

import errno
import fcntl
import os
import re
import select
import signal
import stat
from contextlib import suppress

_STAT_BLOCK = 512


def open_to_read(path: str, *, follow: bool = False) -> int:
    """It never waits for a FIFO's writer, and without `follow` refuses a symbolic link."""
    flags = os.O_RDONLY | os.O_NONBLOCK | (0 if follow else os.O_NOFOLLOW)
    # A check is no use of the file. Only its owner may say so.
    with suppress(PermissionError):
        return os.open(path, flags | getattr(os, "O_NOATIME", 0))
    return os.open(path, flags)


def open_to_update(path: str, *, device: bool = False) -> int:
    """To read and write. Linux refuses a device while it is mounted."""
    return os.open(path, os.O_RDWR | (os.O_EXCL if device else os.O_NOFOLLOW | os.O_NONBLOCK))


def open_stream(path: str, *, write: bool = False, device: bool = False) -> int:
    """Whatever is there, as a shell would open it."""
    access = os.O_WRONLY if write else os.O_RDONLY
    return os.open(path, access | os.O_NOCTTY | (os.O_EXCL if device else 0))


def close(descriptor: int) -> None:
    """It never fails: what was written has been synced, or has failed with a better error."""
    with suppress(OSError):
        os.close(descriptor)


def remove(path: str) -> None:
    """Also a file that is read-only, or that we have open. Do not read that afterwards."""
    os.unlink(path)


def rename(path: str, new_path: str) -> None:
    """In one step, and over whatever is at `new_path`."""
    os.replace(path, new_path)


def read_at(descriptor: int, buffer: memoryview, offset: int) -> int:
    """Threads may share the descriptor. Its position is undefined afterwards."""
    return os.preadv(descriptor, [buffer], offset)


def read_next(descriptor: int, buffer: memoryview) -> int:
    while True:
        try:
            return os.readv(descriptor, [buffer])
        except BlockingIOError:  # the other end of a pipe left it non-blocking
            select.select([descriptor], [], [])


def write_some(descriptor: int, data: memoryview, offset: int | None) -> int:
    """At `offset`, or else after what has been written."""
    while True:
        try:
            if offset is None:
                return os.write(descriptor, data)
            return os.pwrite(descriptor, data, offset)
        except BlockingIOError:
            select.select([], [descriptor], [])


def resize(descriptor: int, size: int) -> None:
    """In one step."""
    os.ftruncate(descriptor, size)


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


def lock(descriptor: int, *, exclusive: bool) -> None:
    """Keep out other runs, until the file is closed.

    Raises:
        BlockingIOError: Another holds it.
        OSError: The filesystem has no locks; or, as EBADF, none for who only reads.
    """
    try:
        fcntl.flock(descriptor, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno == errno.EACCES:  # as SMB says it
            raise BlockingIOError(errno.EAGAIN, error.strerror) from None
        raise


def unlock(descriptor: int) -> None:
    fcntl.flock(descriptor, fcntl.LOCK_UN)


def is_open_for_writing(descriptor: int) -> bool:
    """By anyone, a mapping included. False where that cannot be told, as of another's file."""
    try:
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)  # SIGIO would kill us
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    except BlockingIOError:
        return not _is_on_a_share(descriptor)  # which says the same whenever it grants no lease
    except (OSError, AttributeError):
        pass
    return False


def _is_on_a_share(descriptor: int) -> bool:
    device = os.fstat(descriptor).st_dev
    mount = rf"^\d+ \d+ {os.major(device)}:{os.minor(device)} .* - (nfs|cifs|smb)"
    with suppress(OSError), open("/proc/self/mountinfo", errors="replace") as mounts:
        return bool(re.search(mount, mounts.read(), re.M))
    return True


def widen_pipe(descriptor: int) -> None:
    with suppress(OSError, AttributeError):
        fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, 1 << 20)


def kind_of(status: os.stat_result) -> int:
    """One of `stat.S_IF...`, from an lstat. All that leads elsewhere is a link, a junction too."""
    return stat.S_IFMT(status.st_mode)


def entry_status(entry: os.DirEntry[str]) -> os.stat_result:
    """As `os.lstat`, inode and link count included."""
    return entry.stat(follow_symlinks=False)


def inode_of(status: os.stat_result) -> int:
    """In 64 bits."""
    return status.st_ino


def was_written(then: os.stat_result, now: os.stat_result) -> bool:
    """A new or lost hard link moves the ctime too, and mergerfs tells of our own a moment late."""
    touched = then.st_ctime_ns != now.st_ctime_ns and then.st_nlink == now.st_nlink
    is_gone = bool(then.st_nlink) and not now.st_nlink
    return touched or is_gone or (then.st_size, then.st_mtime_ns) != (now.st_size, now.st_mtime_ns)


def has_holes(status: os.stat_result) -> bool:
    return status.st_blocks * _STAT_BLOCK < status.st_size


def is_same_file(one: os.stat_result, other: os.stat_result) -> bool:
    """Also two nodes of one disk."""
    both_devices = stat.S_ISBLK(one.st_mode) and stat.S_ISBLK(other.st_mode)
    return os.path.samestat(one, other) or (both_devices and one.st_rdev == other.st_rdev)
