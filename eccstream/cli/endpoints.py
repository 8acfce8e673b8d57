"""Open what INPUT and OUTPUT name."""

from __future__ import annotations

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager

from eccstream.errors import UsageError
from eccstream.files.output import AtomicFile, Sink, StreamSink, open_sink
from eccstream.files.reading import DiskFile, Pipe
from eccstream.files.transfer import Source

STANDARD = "-"


@contextmanager
def open_input(name: str) -> Iterator[Source]:
    descriptor = 0 if name == STANDARD else os.open(name, os.O_RDONLY | os.O_NOCTTY)
    try:
        mode = os.fstat(descriptor).st_mode
        if stat.S_ISDIR(mode):
            hint = "is a folder; pipe it through tar, or use protect -r"
            raise IsADirectoryError(errno.EISDIR, hint, name)
        if os.isatty(descriptor):
            raise UsageError("the input is a terminal; name a file, or pipe data in")
        if stat.S_ISREG(mode) or stat.S_ISBLK(mode):
            yield DiskFile(descriptor, name, os.lseek(descriptor, 0, os.SEEK_CUR))
        else:
            yield Pipe(descriptor)
    finally:
        if name != STANDARD:
            os.close(descriptor)


def size_of(source: Source) -> int | None:
    return source.size if isinstance(source, DiskFile) else None


@contextmanager
def open_output(name: str, source: Source | None, *, overwrite: bool) -> Iterator[Sink]:
    """The output, which is discarded on leaving unless it was committed."""
    if isinstance(source, DiskFile):
        refuse_same_file(name, source.stat)
    if name == STANDARD:
        if os.isatty(1) and not overwrite:
            raise UsageError(
                "binary data is not written to a terminal; use -o FILE, a pipe, or -f to insist"
            )
        sink: Sink = StreamSink(1, owned=False)
    else:
        # A file that is to take its input's mode stays private until it does.
        sink = open_sink(name, overwrite=overwrite, mode=0o600 if _is_named_file(source) else 0o666)
    try:
        yield sink
    finally:
        sink.discard()


def refuse_same_file(output: str, source: os.stat_result) -> None:
    try:
        target = os.fstat(1) if output == STANDARD else os.stat(output)
    except OSError:
        return
    if os.path.samestat(source, target):
        raise UsageError("the input and the output are the same file; name another output")


def commit(sink: Sink, source: Source | None) -> None:
    """Publish the output, with the mode and times of its input if both are files."""
    if isinstance(sink, AtomicFile) and isinstance(source, DiskFile) and _is_named_file(source):
        sink.copy_metadata(source.stat)
    sink.commit()


def _is_named_file(source: Source | None) -> bool:
    return (
        isinstance(source, DiskFile)
        and source.path != STANDARD
        and stat.S_ISREG(source.stat.st_mode)
    )
