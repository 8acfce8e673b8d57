import os
import struct
import zlib

import pytest

from eccstream.errors import FormatError, LimitError
from eccstream.sets.manifest import TOP, Kind, Manifest

FILE, FOLDER, LINK = Kind.FILE, Kind.FOLDER, Kind.LINK


def listed(*entries, **texts):
    manifest = Manifest(**texts)
    manifest.add(TOP, "", FOLDER, 0o755, 0, 0)
    for parent, name, kind, *size in entries:
        manifest.add(parent, name, kind, 0o644, size[0] if size else 0, -1)
    return manifest


def forged(*entries, modes=0o644, targets=(), tail=b""):
    """A list as a stranger could write it: entries are (parent, name, kind, size)."""
    parents, names, kinds, sizes = zip((0, b"", FOLDER, 0), *entries, strict=True)
    count = len(names)
    columns = zip(
        "IBHQqI",
        (parents, kinds, [modes] * count, sizes, [0] * count, [0] * count),
        strict=True,
    )
    plain = struct.pack("<II", count, 0)
    plain += b"".join(struct.pack(f"<{count}{code}", *column) for code, column in columns)
    texts = (*names, *targets, b"")
    plain += struct.pack(f"<{len(texts)}H", *map(len, texts))
    return zlib.compress(plain + b"".join(texts) + bytes(16 * kinds.count(FILE)) + tail, 0)


def test_a_list_comes_back_as_it_was():
    odd = os.fsdecode(b"\xff\n\x1b[2J")
    manifest = listed(
        (0, "a", FOLDER), (1, "é", FILE, 5), (1, odd, LINK), (0, "b", FILE, 1 << 40),
        excludes=["*.tmp", "cache"], home="/srv/é",
    )  # fmt: skip
    manifest.targets[3] = "../../etc"
    manifest.set_digest(4, bytes(range(16)))
    back = Manifest.unpack(manifest.pack())
    assert vars(back) == vars(manifest)
    assert [back.path(entry) for entry in range(5)] == ["", "a", "a/é", f"a/{odd}", "b"]
    assert list(back.offsets(64)) == [0, 0, 0, 64, 64, 64 + (1 << 40)]


def test_the_forger_can_write_a_sound_list_and_gets_no_setuid_bit():
    back = Manifest.unpack(forged((0, b"a", FOLDER, 0), (1, b"b", FILE, 3), modes=0o7755))
    assert (back.path(2), back.modes[2]) == ("a/b", 0o1755)


@pytest.mark.parametrize(
    "packed",
    [
        *(forged((0, name, FILE, 1)) for name in (b"", b".", b"..", b"/etc", b"a/b", b"a\0")),
        forged((0, b"a", FILE, 1), (0, b"a", FILE, 1)),
        forged((0, b"b", FILE, 1), (0, b"a", FILE, 1)),
        forged((0, b"a", FILE, 1), (1, b"b", FILE, 1)),
        forged((0, b"a", LINK, 0), (1, b"b", FILE, 1), targets=[b"/"]),
        forged((1, b"a", FOLDER, 0)),
        forged((0, b"a", FOLDER, 0), (0, b"b", FOLDER, 0), (1, b"c", FILE, 1)),
        forged((0, b"a", FOLDER, 1)),
        forged((0, b"a", LINK, 0), targets=[b""]),
        forged((0, b"a", 3, 0)),
        forged((0, b"a", FILE, 1 << 63), (0, b"b", FILE, 1 << 63)),
        forged((0, b"a" * 4000, FOLDER, 0), (1, b"b" * 95, FILE, 1)),
        forged((0, b"a", FILE, 1), tail=b"x"),
        forged((0, b"a", FILE, 1)) + b"x",
        forged((0, b"a", FILE, 1))[:-1],
        zlib.compress(struct.pack("<II", 1 << 24, 0)),
        zlib.compress(bytes(1 << 24)),
        b"",
    ],
    ids=lambda packed: f"{zlib.crc32(packed):08x}",
)
def test_a_list_that_is_not_one_plain_tree_is_refused(packed):
    with pytest.raises(FormatError, match="malformed"):
        Manifest.unpack(packed)


@pytest.mark.parametrize(
    "entries",
    [
        [(0, f"{'x' * 200}{n:04}", FOLDER) for n in range(2000)],
        [(0, "x" * 4000, FOLDER), *((1, f"{n:04}", FOLDER) for n in range(60))],
        [(n, "d", FOLDER) for n in range(2000)],
    ],
    ids=["inflates", "long paths", "deep"],
)
def test_a_list_that_expands_too_far_is_written_plain_and_refused_compressed(entries):
    packed = listed(*entries).pack()
    assert len(Manifest.unpack(packed)) == len(entries) + 1
    with pytest.raises(FormatError):
        Manifest.unpack(zlib.compress(zlib.decompress(packed)))


def test_too_many_patterns_are_refused_when_written():
    with pytest.raises(LimitError):
        listed(excludes=["x"] * 1025).pack()
