from eccstream.container.damage_map import DamageMap
from eccstream.disk.reading import Progress
from eccstream.parity.sectors import DataFile
from eccstream.sidecar.reader import SidecarReader
from eccstream.sidecar.survey import FileSurvey


def survey_of(
    file: DataFile, sidecar: SidecarReader, progress: Progress, damage_map: DamageMap | None = None
) -> FileSurvey:
    return sidecar.checking(file, progress, damage_map)
