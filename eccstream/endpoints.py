"""Open what the name of an input or an output stands for: a file, a pipe or an address."""

from __future__ import annotations

import errno
import os
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from eccstream import system
from eccstream.codes.spec import CodeSpec
from eccstream.container.transfer import Source, encode_all
from eccstream.disk.output import AtomicFile, Sink, StreamSink, open_sink
from eccstream.disk.reading import DiskFile, Pipe, Progress, Ranges, is_block_device
from eccstream.errors import UsageError
from eccstream.reasons import Reason, because
from eccstream.report import Report
from eccstream.schemes import PLAIN_LINK, LinkOptions, scheme_of
from eccstream.text import count_of

STANDARD = "-"
_Encode = Callable[[Source, Sink, CodeSpec, int, Progress], tuple[Report, int]]


def is_standard_output(name: str) -> bool:
    return name in (STANDARD, "/dev/stdout", "/dev/fd/1")


def is_nameless(name: str) -> bool:
    """Whether there is no file name from which to make the output's."""
    return name in (STANDARD, "/dev/stdin") or name.startswith("/dev/fd/") or bool(scheme_of(name))


def is_stream(name: str) -> bool:
    """Standard input, a FIFO or a device."""
    special = os.path.exists(name) and not (os.path.isfile(name) or os.path.isdir(name))
    return name == STANDARD or special


@contextmanager
def open_input(
    name: str, link: LinkOptions = PLAIN_LINK, *, known_bad: Ranges = (), cached: bool = True
) -> Iterator[Source]:
    """`known_bad` and `cached` are for a file or a block device, as in `DiskFile`."""
    if scheme := scheme_of(name):
        with scheme.open_input(name, link) as source:
            yield source
        return
    descriptor = 0 if name == STANDARD else system.open_stream(name)
    try:
        mode = os.fstat(descriptor).st_mode
        if stat.S_ISDIR(mode):
            raise because(Reason.FOLDER_AS_INPUT, OSError(errno.EISDIR, "is a folder", name))
        if system.is_terminal(descriptor):
            raise UsageError("the input is a terminal; name a file, or pipe data in")
        if stat.S_ISREG(mode) or stat.S_ISBLK(mode):
            start = os.lseek(descriptor, 0, os.SEEK_CUR)
            file = DiskFile(descriptor, name, start, known_bad, cached=cached)
            yield file
            file.release_cache()
            os.lseek(descriptor, 0, os.SEEK_END)  # as if read in order, for whoever shares it
        else:
            yield Pipe(descriptor)
    finally:
        if name != STANDARD:
            system.close(descriptor)


def read_bad_blocks(mapfile: str, inputs: list[str]) -> tuple[list[tuple[int, int]], list[str]]:
    """The ranges of the one input that ddrescue did not rescue, and warnings."""
    from eccstream.disk.ddrescue import read_mapfile

    image = inputs[0] if len(inputs) == 1 else STANDARD
    unfit = is_nameless(image) or os.path.isdir(image) or is_stream(image)
    if unfit and not is_block_device(image):
        raise UsageError("a map of bad blocks describes one file or disk; name just that one")
    found = read_mapfile(mapfile, image)
    rest = count_of(found.unmapped_bytes, "byte")
    warning = f"{mapfile} does not fit {image}: it ends {rest} early; is it the right map?"
    return found.bad, [warning] if found.unmapped_bytes else []


def encoder_for(output: str, link: LinkOptions, source: Source) -> _Encode:
    """`encode_all`, or what takes its place between a pipe and a one-way link."""
    scheme = scheme_of(output)
    if not (scheme and scheme.one_way) or isinstance(source, DiskFile):
        return encode_all
    from eccstream.net.oneshot.trickle import encode_trickle

    return partial(encode_trickle, way=scheme.one_way(link))


def size_of(source: Source) -> int | None:
    return source.size if isinstance(source, DiskFile) else None


@contextmanager
def open_output(
    name: str,
    source: Source | None,
    *,
    overwrite: bool,
    link: LinkOptions = PLAIN_LINK,
    keep_holes: bool = False,
) -> Iterator[Sink]:
    """The output, which is discarded on leaving unless it was committed.

    With `keep_holes`, the copy of a sparse file is sparse too.
    """
    if isinstance(source, DiskFile):
        refuse_same_file(name, source.stat)
    if is_standard_output(name):
        sink: Sink = StreamSink(1, owned=False)
    elif scheme := scheme_of(name):
        sink = scheme.open_output(name, link)
    else:
        # A file that is to take its input's mode stays private until it does.
        mode = 0o600 if _is_named_file(source) else 0o666
        sparse = keep_holes and isinstance(source, DiskFile) and source.is_sparse
        sink = open_sink(name, overwrite=overwrite, mode=mode, sparse=sparse)
    try:
        if isinstance(sink, StreamSink) and sink.is_terminal and not overwrite:
            refusal = UsageError("binary data is not written to a terminal")
            raise because(Reason.OUTPUT_IS_TERMINAL, refusal)
        yield sink
    finally:
        sink.discard()


def refuse_same_file(output: str, source: os.stat_result) -> None:
    try:
        target = os.fstat(1) if is_standard_output(output) else os.stat(output)
    except OSError:
        return
    if system.is_same_file(source, target):
        raise UsageError("the input and the output are the same file; name another output")


def commit(sink: Sink, source: Source | None) -> list[str]:
    """Publish the output, with the permissions and times of its input if both are files.

    Returns:
        Warnings, for the extras of an outcome.
    """
    if isinstance(sink, AtomicFile) and isinstance(source, DiskFile) and _is_named_file(source):
        sink.copy_metadata(source)
    sink.commit()
    return sink.warnings if isinstance(sink, AtomicFile) else []


def _is_named_file(source: Source | None) -> bool:
    return (
        isinstance(source, DiskFile)
        and source.path != STANDARD
        and stat.S_ISREG(source.stat.st_mode)
    )
