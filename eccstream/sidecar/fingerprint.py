from eccstream.sidecar.formats import format_of
from eccstream.sidecar.reader import SidecarReader


def recorded_fingerprint(sidecar: SidecarReader) -> bytes | None:
    return format_of(sidecar.header.layout).recorded_fingerprint(sidecar)
