"""A file and its sidecar, worked on in this process."""

from pathlib import Path

import numpy as np

from eccstream import archive
from eccstream.disk.reading import no_progress, open_regular
from eccstream.parity.envelope import write_container
from eccstream.parity.payload import Payload
from eccstream.sidecar.reader import SidecarReader
from eccstream.sidecar.writer import write_sidecar
from tests.support import rot, write_old

BLOCK = 4096


class Pair:
    def __init__(self, folder, data, layout=None, **options):
        self.data, self.path = data, write_old(Path(folder, "data"), data)
        self.sidecar = self.path.with_name("data.eccp")
        if layout:
            with open_regular(str(self.path)) as file:
                write_sidecar(file, str(self.sidecar), layout, no_progress)
        else:
            assert archive.protect(self.path, **options)[0].status == "protected"
        self.healthy = self.sidecar.read_bytes()

    @property
    def header(self):
        with open_regular(str(self.sidecar)) as stored:
            return SidecarReader(stored).header

    def mended(self, change, to_sidecar=None):
        """Rot the pair, and see both come back exactly; return the report."""
        rot(self.path, change)
        if to_sidecar:
            rot(self.sidecar, to_sidecar)
        (outcome,) = archive.repair(self.path)
        assert outcome.status == "repaired", outcome
        assert self.path.read_bytes() == self.data
        assert self.sidecar.read_bytes() == self.healthy
        return outcome.report

    def survey(self, view=lambda file: file, **options):
        with open_regular(str(self.path)) as file, open_regular(str(self.sidecar)) as stored:
            survey = SidecarReader(stored).checking(view(file), no_progress)
            survey.run(**options)
        return survey

    def forge(self, change):
        """Change the sidecar's payload inside a sound container, as a fault in its writer would."""
        size = self.header.payload_size
        with open_regular(str(self.sidecar)) as stored:
            payload = change(Payload(stored).read_whole(0, size))
        with self.sidecar.open("wb") as output:
            write_container([payload], len(payload), output.write)


def lost_blocks(share, seed=0, filler=0):
    """Fill a share of the disk blocks with one byte, or with None at random."""

    def change(data):
        rng, changed = np.random.default_rng(seed), np.frombuffer(data, np.uint8).copy()
        blocks = changed[: len(data) - len(data) % BLOCK].reshape(-1, BLOCK)
        lost = rng.choice(len(blocks), int(share * len(blocks)), replace=False)
        blocks[lost] = rng.integers(0, 256, (len(lost), BLOCK)) if filler is None else filler
        return changed.tobytes()

    return change


def bit_errors(rate, seed=0):
    def change(data):
        changed = np.frombuffer(data, np.uint8).copy()
        at = np.random.default_rng(seed).choice(8 * len(data), int(8 * len(data) * rate), False)
        np.bitwise_xor.at(changed, at >> 3, (1 << (at & 7)).astype(np.uint8))
        return changed.tobytes()

    return change
