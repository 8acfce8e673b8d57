"""A sector: a label that says what frame it is of and where, a body, and a CRC of both."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

from eccstream.codes import spec as specs
from eccstream.codes.spec import CodeSpec, bch_spec
from eccstream.lazy import np
from eccstream.stripes.code import stripe_code as stripe_code
from eccstream.stripes.kernels import Buffer, Bytes, Indices, Words, crc32, new_bytes, row_crcs
from eccstream.stripes.rotation import shard_shifts

MARK = 0xEC
LABEL_SIZE = 12
CRC_SIZE = 4
SECTOR_SIZES = (32, 64, 128, 256, 512, 1024)
FULL_SECTOR = 1024
BODY = slice(LABEL_SIZE, -CRC_SIZE)
SERIALS = 16

MOST_SECTORS = 1 << 22
MOST_DATA_SECTORS = (1 << 21) - 1
MOST_SMALL_DATA_SECTORS = 4096

# A label is one little-endian integer. These are the lowest bits of its fields.
SIZE_BIT, FAMILY_BIT, COUNT_BIT = 8, 11, 24
PADDED_BIT, SERIAL_BIT, TAG_BIT, PLACE_BIT = 45, 46, 50, 74
ERRORS_BIT = 68
"""A BCH code's t takes the top of the tag, since 13 bits cannot name every such code."""
FAMILIES = tuple(specs.FAMILIES)

_GEOMETRY_MASK = (1 << PADDED_BIT) - 1
_IDENTITY_MASK = (1 << PLACE_BIT) - 1
_PLACE_STEP = 1 << PLACE_BIT - 64
_CODE_BITS = COUNT_BIT - FAMILY_BIT
_CODE_MASK = (1 << _CODE_BITS) - 1
_BCH = FAMILIES.index("bch")


def code_number(spec: CodeSpec) -> int:
    """A code as it is stored: three bits of family, ten of size, and for bch six of t."""
    if spec.family == "bch":
        return _BCH | spec.length << 3 | spec.errors << _CODE_BITS
    return FAMILIES.index(spec.family) | ((spec.height - 1) << 5 | spec.width - 1) << 3


def code_of_number(number: int) -> CodeSpec | None:
    family, size = number & 7, number >> 3
    if family == _BCH:
        return bch_spec((number & _CODE_MASK) >> 3, number >> _CODE_BITS)
    if family >= len(FAMILIES) or size >> 10:
        return None
    if FAMILIES[family] == "rect":
        return CodeSpec("rect", (size & 31) + 1, (size >> 5) + 1)
    return CodeSpec(FAMILIES[family], size + 1)


class Geometry:
    """How many sectors a frame has, and how they form stripes.

    The grid of shards by stripes starts with `absent` sectors, which count as zero and are not
    stored. Having them first keeps every run of stored sectors a run in the grid.
    """

    def __init__(self, spec: CodeSpec, sector_size: int, data_sectors: int) -> None:
        spec = spec.fit(data_sectors)
        self.spec, self.sector_size, self.data_sectors = spec, sector_size, data_sectors
        self.body_size = sector_size - LABEL_SIZE - CRC_SIZE
        self.stripes = -(-data_sectors // spec.dimension)
        self.absent = self.stripes * spec.dimension - data_sectors
        self.sectors = data_sectors + self.stripes * spec.redundancy
        self.wire_size = self.sectors * sector_size
        self.name = str(spec)
        self.tag_bits = (ERRORS_BIT if spec.family == "bch" else PLACE_BIT) - TAG_BIT
        self.tag_mask = (1 << self.tag_bits) - 1
        code = code_number(spec)
        self.bits = (
            MARK
            | SECTOR_SIZES.index(sector_size) << SIZE_BIT
            | (code & _CODE_MASK) << FAMILY_BIT
            | data_sectors << COUNT_BIT
            | code >> _CODE_BITS << ERRORS_BIT
        )

    @cached_property
    def shifts(self) -> tuple[int, ...]:
        """How far each shard is rotated: see `shard_shifts`."""
        return shard_shifts(self.spec, self.stripes)

    @property
    def valid(self) -> bool:
        full = self.sector_size == FULL_SECTOR
        most = MOST_DATA_SECTORS if full else MOST_SMALL_DATA_SECTORS
        return 1 <= self.data_sectors <= most and self.sectors <= MOST_SECTORS

    def label_bits(self, padded: bool, serial: int, tag: int) -> int:
        """What all the labels of such a frame share."""
        tag &= self.tag_mask
        return self.bits | padded << PADDED_BIT | serial << SERIAL_BIT | tag << TAG_BIT

    def stamp(self, bits: int) -> tuple[bytes, int, int, int]:
        """All that the kernel needs to seal or open the sectors whose labels share `bits`."""
        key = (bits >> TAG_BIT & self.tag_mask) * 0x9E3779B1 & 0xFFFFFFFF | 0x01010101
        return bits.to_bytes(LABEL_SIZE, "little"), _PLACE_STEP, key, self.sector_size

    def new_grid(self) -> tuple[Bytes, Bytes]:
        """An unfilled grid of (shards, stripes, bytes), and a view of its stored sectors."""
        sectors = new_bytes(self.absent + self.sectors, self.sector_size)
        sectors[: self.absent] = 0
        return sectors.reshape(-1, self.stripes, self.sector_size), sectors[self.absent :]


@dataclass(slots=True)
class FrameId:
    """What all the labels of one frame share: every field but the place."""

    geometry: Geometry
    bits: int

    @classmethod
    def parse(cls, label: int) -> FrameId | None:
        """The frame that a label names; None if no format known here has such a frame."""
        if label & 0xFF != MARK:
            return None
        errors = (label & _IDENTITY_MASK) >> ERRORS_BIT if label >> FAMILY_BIT & 7 == _BCH else 0
        geometry = _parse_geometry(label & _GEOMETRY_MASK, errors)
        return cls(geometry, label & _IDENTITY_MASK) if geometry else None

    @property
    def padded(self) -> bool:
        return bool(self.bits >> PADDED_BIT & 1)

    @property
    def serial(self) -> int:
        return serial_of(self.bits)

    @property
    def tag(self) -> int:
        return self.bits >> TAG_BIT & self.geometry.tag_mask

    @property
    def tag_bytes(self) -> bytes:
        """The start of the frame's digest."""
        return self.tag.to_bytes(3, "little")[: self.geometry.tag_bits // 8]

    @property
    def key(self) -> int:
        """What bodies are XORed with, so that no sector inside a payload shows through."""
        return self.stamp[2]

    @property
    def stamp(self) -> tuple[bytes, int, int, int]:
        return self.geometry.stamp(self.bits)

    def label(self, place: int) -> int:
        return self.bits | place << PLACE_BIT

    def labels(self, places: Indices | None = None) -> Words:
        """The labels at `places`, by default all, as rows of three words."""
        last = _place_words(self.geometry.sectors) if places is None else places << PLACE_BIT - 64
        labels = np.empty((len(last), 3), "<u4")
        labels[:] = (self.bits & 0xFFFFFFFF, self.bits >> 32 & 0xFFFFFFFF, self.bits >> 64)
        labels[:, 2] |= last.astype(np.uint32, copy=False)
        return labels


@lru_cache(maxsize=8)
def _place_words(sectors: int) -> Words:
    return np.arange(sectors, dtype=np.uint32) << np.uint32(PLACE_BIT - 64)


@lru_cache(maxsize=256)
def _parse_geometry(bits: int, errors: int) -> Geometry | None:
    size = bits >> SIZE_BIT & 7
    spec = code_of_number(bits >> FAMILY_BIT & _CODE_MASK | errors << _CODE_BITS)
    if size >= len(SECTOR_SIZES) or spec is None:
        return None
    geometry = Geometry(spec, SECTOR_SIZES[size], bits >> COUNT_BIT)
    return geometry if geometry.valid else None


def serial_of(label: int) -> int:
    return (label >> SERIAL_BIT) % SERIALS


def read_label(data: Buffer, at: int = 0) -> int:
    return int.from_bytes(data[at : at + LABEL_SIZE], "little")


def words(sectors: Bytes) -> Words:
    """Sectors as rows of words: three of the label, the body, and one of the CRC."""
    return sectors.view("<u4")


def residuals(sectors: Bytes) -> Words:
    """Each sector's CRC as computed XOR its CRC as stored: zero if it is intact."""
    return row_crcs(sectors[:, :-CRC_SIZE]) ^ words(sectors)[:, -1]


def is_sealed(sector: Buffer) -> bool:
    return crc32(sector[:-CRC_SIZE]) == int.from_bytes(sector[-CRC_SIZE:], "little")


def could_begin_stream(first_bytes: Buffer) -> bool:
    """Whether the first 12 bytes are the first label of a container, give or take two flips."""
    label = read_label(first_bytes)
    fixed = label & 0xFF ^ MARK, serial_of(label), label >> PLACE_BIT
    return sum(field.bit_count() for field in fixed) <= 2
