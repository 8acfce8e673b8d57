"""Choose the survey that a sidecar's format needs."""

from __future__ import annotations

from eccstream.container.damage_map import DamageMap
from eccstream.disk.reading import Progress
from eccstream.parity.spread import Spread
from eccstream.sidecar.band_survey import BandSurvey
from eccstream.sidecar.bands import DataFile
from eccstream.sidecar.reader import SidecarReader
from eccstream.sidecar.spread_survey import SpreadSurvey
from eccstream.sidecar.survey import FileSurvey


def survey_of(
    file: DataFile, sidecar: SidecarReader, progress: Progress, damage_map: DamageMap | None = None
) -> FileSurvey:
    kind = SpreadSurvey if isinstance(sidecar.header.layout, Spread) else BandSurvey
    return kind(file, sidecar, progress, damage_map)
