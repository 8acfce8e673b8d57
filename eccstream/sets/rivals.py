"""Ask whether other parity calls a member good as it is, so that no two undo each other's work."""

from __future__ import annotations

import os
from contextlib import suppress

from eccstream.disk.names import CONTAINER_SUFFIX, SET_NAME, has_suffix, sidecar_name
from eccstream.disk.reading import DiskFile, no_progress, open_regular
from eccstream.errors import EccError
from eccstream.outcome import Status
from eccstream.repair.containers import ContainerExaminer
from eccstream.repair.judgement import Verdict
from eccstream.sets.census import Census
from eccstream.sets.manifest import TOP
from eccstream.sets.request import Request
from eccstream.sets.stored import StoredSet
from eccstream.sidecar.examiner import SidecarExaminer


class Rivals:
    """Parity that is absent or cannot be read has no say."""

    def __init__(self, request: Request, census: Census) -> None:
        self._census, self._listing = census, census.listing
        self._top = os.path.dirname(request.path) if request.in_store else request.folder
        self._inner: dict[int, set[tuple[str, bytes]]] = {}

    def vouching_for(self, entry: int, file: DiskFile) -> str | None:
        """In words, the parity by which this file is intact."""
        for words, vouches in (
            ("its sidecar", self._sidecar_vouches),
            ("its own parity", self._is_sound_container),
            ("the set of a subfolder", self._inner_set_vouches),
        ):
            with suppress(EccError, OSError):
                if vouches(entry, file):
                    return words
        return None

    def _sidecar_vouches(self, entry: int, file: DiskFile) -> bool:
        name = sidecar_name(self._listing.names[entry])
        path = os.path.join(self._top, self._listing.folder_of(entry), name)
        finding = SidecarExaminer(path, force=True).examine(file)
        sound = finding.outcome.status in (Status.CLEAN, Status.REPAIRABLE)
        return sound and finding.verdict == Verdict.SAME and finding.size is None

    def _is_sound_container(self, entry: int, file: DiskFile) -> bool:
        return (
            has_suffix(self._listing.names[entry], CONTAINER_SUFFIX)
            and ContainerExaminer().examine(file).outcome.status == Status.CLEAN
        )

    def _inner_set_vouches(self, entry: int, file: DiskFile) -> bool:
        listing, folder = self._listing, entry
        content = listing.path(entry), listing.read_digest(entry, no_progress)
        while (folder := listing.parents[folder]) != TOP:
            if folder not in self._inner:
                self._inner[folder] = set()
                with suppress(EccError, OSError):
                    self._inner[folder] = self._read_inner(listing.path(folder))
            if content in self._inner[folder]:
                return True
        return False

    def _read_inner(self, folder: str) -> set[tuple[str, bytes]]:
        """The paths and digests that a subfolder's set has for the files that differ here."""
        with open_regular(os.path.join(self._top, folder, SET_NAME)) as file:
            inner = StoredSet(file).manifest
        census = self._census
        doubted = {self._listing.path(census.places[member]) for member in census.differing}
        paths = ((f"{folder}/{inner.path(member)}", member) for member in inner.files())
        return {(path, inner.digest(member)) for path, member in paths if path in doubted}
