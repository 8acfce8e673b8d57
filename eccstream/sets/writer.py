"""Write the file of a set."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import closing

from eccstream.container.check import refuse_to_replace
from eccstream.disk.output import AtomicFile
from eccstream.disk.reading import Progress, RandomAccess
from eccstream.parity.envelope import enveloped, write_container
from eccstream.parity.making import spread_body
from eccstream.parity.spread import Spread
from eccstream.repair.journal import remove_journal
from eccstream.sets.stored import Header
from eccstream.stripes.kernels import digest


def write_set(
    path: str,
    packed_list: bytes,
    spread: Spread,
    data: RandomAccess,
    progress: Progress,
    finish: Callable[[AtomicFile], object],
) -> int:
    """Return its size. An old set stays until the new one is whole and `finish` has seen it."""
    refuse_to_replace(path)
    header = Header(spread, len(packed_list), digest(packed_list))
    body = spread_body(data, spread, progress, scratch_folder=os.path.dirname(path))
    with AtomicFile(path, overwrite=True, mode=0o600) as output, closing(body):
        payload = enveloped(header.pack(), packed_list, body)
        written = write_container(payload, header.payload_size, output.write)
        finish(output)
        output.commit()
    remove_journal(path)
    return written
