"""Containers that our encoder would never write, with every CRC and digest right."""

import zlib

from eccstream.codes.spec import DEFAULT_CODE, parse_spec
from eccstream.stream.descriptor import LAST, Descriptor
from eccstream.stream.frame import Draft, choose_geometry
from eccstream.stripes.kernels import digest


def forged_frame(payload, code=DEFAULT_CODE, compact=False, **fields):
    descriptor = Descriptor.describe(payload, None, LAST)._replace(**fields)
    descriptor = descriptor._replace(digest=digest(payload, descriptor.pack()[:-16]))
    geometry = choose_geometry(parse_spec(code), len(payload), compact)
    return bytes(Draft(geometry, descriptor, payload).seal())


def sealed(sector):
    return bytes(sector[:-4]) + zlib.crc32(sector[:-4]).to_bytes(4, "little")


def relabelled(container, change, size=1024):
    """Pass each label through `change`, and put a good CRC on the result."""
    sectors = (container[at : at + size] for at in range(0, len(container), size))
    return b"".join(
        sealed(change(int.from_bytes(sector[:12], "little")).to_bytes(12, "little") + sector[12:])
        for sector in sectors
    )
