"""Open what INPUT and OUTPUT name."""

from __future__ import annotations

import errno
import os
import stat
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

from eccstream.cli.options import is_standard_output
from eccstream.errors import UsageError
from eccstream.files.output import AtomicFile, Sink, StreamSink, open_sink
from eccstream.files.reading import DiskFile, Pipe
from eccstream.files.transfer import Source
from eccstream.net.address import TCP_SCHEME

if TYPE_CHECKING:
    from eccstream.net.blocking import TcpLink, Upload

STANDARD = "-"

Announce = Callable[[str], None]
"""Told where we wait for a peer. Given for a tcp:// name, it means: listen, do not connect."""


def is_tcp(name: str) -> bool:
    return name.startswith(TCP_SCHEME)


def is_nameless(name: str) -> bool:
    """Whether there is no file name from which to make the output's."""
    return name in (STANDARD, "/dev/stdin") or name.startswith("/dev/fd/") or is_tcp(name)


@contextmanager
def open_input(name: str, listen: Announce | None = None) -> Iterator[Source]:
    if is_tcp(name):
        from eccstream.net.blocking import TcpInput

        with closing(TcpInput(lambda: _open_link(name, listen))) as source:
            yield source
        return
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
            os.lseek(descriptor, 0, os.SEEK_END)  # as if read in order, for whoever shares it
        else:
            yield Pipe(descriptor)
    finally:
        if name != STANDARD:
            os.close(descriptor)


def size_of(source: Source) -> int | None:
    return source.size if isinstance(source, DiskFile) else None


@contextmanager
def open_output(
    name: str, source: Source | None, *, overwrite: bool, listen: Announce | None = None
) -> Iterator[Sink]:
    """The output, which is discarded on leaving unless it was committed."""
    if isinstance(source, DiskFile):
        refuse_same_file(name, source.stat)
    if is_standard_output(name):
        sink: Sink = StreamSink(1, owned=False)
    elif is_tcp(name):
        sink = _open_link(name, listen)
    else:
        # A file that is to take its input's mode stays private until it does.
        sink = open_sink(name, overwrite=overwrite, mode=0o600 if _is_named_file(source) else 0o666)
    try:
        if isinstance(sink, StreamSink) and sink.is_terminal and not overwrite:
            raise UsageError(
                "binary data is not written to a terminal; use -o FILE, a pipe, or -f to insist"
            )
        yield sink
    finally:
        sink.discard()


@contextmanager
def open_upload(name: str, listen: Announce | None) -> Iterator[Upload]:
    """An output whose commit waits for a store's receipt."""
    from eccstream.net.blocking import Upload

    upload = Upload(_open_link(name, listen))
    try:
        yield upload
    finally:
        upload.discard()


def who_listens(
    input: str, output: str, announce: Announce | None
) -> tuple[Announce | None, Announce | None]:
    """The `listen` of the input and of the output. If both are tcp://, the input listens."""
    if announce and not (is_tcp(input) or is_tcp(output)):
        raise UsageError("--listen needs tcp://HOST:PORT as the input or the output")
    return (announce, None) if is_tcp(input) else (None, announce)


def _open_link(url: str, listen: Announce | None) -> TcpLink:
    from eccstream.net.blocking import open_tcp

    return open_tcp(url, listen=listen is not None, on_listening=listen)


def refuse_same_file(output: str, source: os.stat_result) -> None:
    try:
        target = os.fstat(1) if is_standard_output(output) else os.stat(output)
    except OSError:
        return
    if os.path.samestat(source, target):
        raise UsageError("the input and the output are the same file; name another output")


def commit(sink: Sink, source: Source | None) -> None:
    """Publish the output, with the mode and times of its input if both are files."""
    if isinstance(sink, AtomicFile) and isinstance(source, DiskFile) and _is_named_file(source):
        sink.copy_metadata(source)
    sink.commit()


def _is_named_file(source: Source | None) -> bool:
    return (
        isinstance(source, DiskFile)
        and source.path != STANDARD
        and stat.S_ISREG(source.stat.st_mode)
    )
