"""Decode a container that is all in memory."""

from __future__ import annotations

import os
import warnings

from eccstream.errors import LimitError
from eccstream.report import Report
from eccstream.stream.decoder import FrameDecoder
from eccstream.stream.encoder import as_bytes
from eccstream.stream.events import End, Verified
from eccstream.stripes.kernels import Buffer

_MOST_ZEROS = 1 << 30
"""A few sectors can lie at any offset, and `decode` holds the zeros before them in memory."""


def decode(container: Buffer, *, salvage: bool = False) -> bytes:
    """The exact bytes that were encoded, however much had to be mended. See `verify` for a report.

    With `salvage`, a container beyond repair gives what is left of it, with zeros for what is
    lost, and a `RuntimeWarning` that names the lost ranges. It raises only if nothing is left.

    Raises:
        DamageError: The container is beyond repair. Its `report` names the lost ranges.
        FormatError: The input is not ours, or (`VersionError`) of a newer format.
    """
    if not salvage:
        return b"".join(_decode_whole(container, keep=True)[0])
    decoder = FrameDecoder.for_salvage()
    parts = list(decoder.output([_contents(container)]))
    if (zeros := sum(part for part in parts if isinstance(part, int))) > _MOST_ZEROS:
        raise LimitError(
            f"{zeros:,} bytes are lost, which is over the limit of 1 GiB of zeros in memory; "
            "read it in pieces, through eccstream.open with salvage=True"
        )
    own_up(decoder.end())
    return b"".join(bytes(part) if isinstance(part, int) else part for part in parts)


def own_up(salvaged: End) -> None:
    """Warn that salvaged bytes are not the whole payload, or raise if there are none."""
    if salvaged.loss:
        error = salvaged.loss.error(salvaged.report)
        if not salvaged.sound_bytes:
            raise error
        warnings.warn(str(error), RuntimeWarning, stacklevel=3)


def verify(container: Buffer) -> Report:
    """Report what `decode` has to mend. It raises as `decode` does, and keeps no payload."""
    return _decode_whole(container, keep=False)[1]


def _contents(container: Buffer | str | os.PathLike[str]) -> memoryview:
    if isinstance(container, str | os.PathLike):
        raise TypeError(
            "this takes a container's bytes, not a path; check a file with "
            "eccstream.archive.verify(path), or read it with eccstream.open(path)"
        )
    return as_bytes(container)


def _decode_whole(container: Buffer, *, keep: bool) -> tuple[list[memoryview], Report]:
    decoder = FrameDecoder()
    events = decoder.run([_contents(container)])
    payload = [event.data for event in events if keep and isinstance(event, Verified)]
    if decoder.loss:
        raise decoder.loss.error(decoder.report, b"".join(payload))
    return payload, decoder.report
