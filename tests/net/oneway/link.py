"""A sender and a receiver in one process, with real folders and a clock that is made up."""

import os
import random

from eccstream.codes.spec import LONG_CODE
from eccstream.net.oneway.inbox import DiskShelf, Inbox
from eccstream.net.oneway.parcels import BLOCK, FILE, Entry, Parcel, Piece, digest_of
from eccstream.net.oneway.receiving import Receiver
from eccstream.net.oneway.sending import Shipment
from tests.support import MIB

SILENCE, PATIENCE = 30, 3600


def fail(path, error):
    raise error


def parcels_of(path, rounds=1, size=4 * BLOCK):
    shipment = Shipment(fail)
    shipment.add(str(path), path.name)
    return list(shipment.parcels(size, rounds))


def sectors_of(parcels):
    wire = b"".join(parcel.seal(LONG_CODE) for parcel in parcels)
    return [wire[at : at + 1024] for at in range(0, len(wire), 1024)]


def lossy(sectors, share, seed=0):
    rng = random.Random(seed)
    return [sector for sector in sectors if rng.random() >= share]


def one_file(name, content=b"content", **fields):
    """A whole send, with whatever a stranger cares to claim."""
    entry = Entry(0, FILE, name, len(content), 10**18, digest_of(content, 0))._replace(**fields)
    return Parcel(os.urandom(8), 1, [Piece(entry, 0, content)])


def tree(top):
    """All that is below a folder: a file's content and time, and None for an empty folder."""
    return {
        str(path.relative_to(top)): (path.read_bytes(), path.stat().st_mtime_ns)
        if path.is_file()
        else None
        for path in top.rglob("*")
        if path.is_file() or not any(path.iterdir())
    }


class FarEnd:
    def __init__(self, folder, max_size=1024 * MIB, min_free=0):
        folder.mkdir(exist_ok=True)
        self.folder, self.events, self.now = folder, [], 0.0
        inbox, shelf = Inbox(str(folder), max_size, min_free), DiskShelf(str(folder), min_free)
        self.receiver = Receiver(inbox, shelf, self._log, SILENCE, PATIENCE)
        self.files, self.frames = self.receiver.files, self.receiver.frames

    def _log(self, level, event, /, **fields):
        self.events.append({"event": event, **fields})

    def hear(self, sectors):
        for at in range(0, len(sectors), 64):
            self.now += 0.01
            self.receiver.feed(sectors[at : at + 64], self.now)

    def take(self, *parcels):
        self.hear(sectors_of(parcels))

    def wait(self, seconds=5):
        for _ in range(10):
            self.now += seconds / 10
            self.receiver.feed([], self.now)

    def close(self):
        self.receiver.close(self.now)

    def said(self, event, key, **fields):
        wanted = {"event": event, **fields}.items()
        return [entry[key] for entry in self.events if wanted <= entry.items()]
