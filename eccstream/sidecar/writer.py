"""Write the sidecar of a file."""

from __future__ import annotations

import os
from contextlib import ExitStack, closing

from eccstream import system
from eccstream.container.check import refuse_to_replace
from eccstream.disk.commit_group import CommitGroup
from eccstream.disk.output import AtomicFile
from eccstream.disk.reading import DiskFile, Progress, changed_while_read
from eccstream.parity.envelope import enveloped
from eccstream.parity.spread import Spread
from eccstream.parity.timestamps import outwait_timestamp
from eccstream.sidecar.formats import format_of
from eccstream.sidecar.layout import Header, Layout


def write_sidecar(
    file: DiskFile,
    path: str,
    layout: Layout | Spread,
    progress: Progress,
    group: CommitGroup | None = None,
) -> int:
    """Write or replace the sidecar at `path`, now or with the `group`; return its size."""
    refuse_to_replace(path)
    outwait_timestamp(file.mtime_ns)
    name = file.path if file.is_device else os.path.basename(file.path)
    header, steps = Header(layout, file.mtime_ns, system.encode_name(name)), format_of(layout)
    with ExitStack() as stack:
        output = stack.enter_context(AtomicFile(path, overwrite=True, mode=0o600))
        with closing(steps.body(file, progress, os.path.dirname(path) or ".")) as body:
            payload = enveloped(header.pack(), header.name, body)
            written = steps.write(payload, header.payload_size, output.write)
        if file.changed():
            raise changed_while_read()
        # Parity gives away what the file holds, so it is no more readable than the file.
        output.copy_metadata(file, times=False)
        file.warnings += output.warnings
        if group:
            group.add(output, file, stack)
        else:
            output.commit()
    return written
