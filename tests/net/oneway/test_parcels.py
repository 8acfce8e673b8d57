"""The format: what it refuses, the stored examples, and what other readers make of it."""

import json
import struct
import zlib
from pathlib import Path

import pytest
import xxhash

import eccstream
from eccstream.codes.spec import parse_spec
from eccstream.errors import FormatError, VersionError
from eccstream.net.oneway.parcels import BLOCK, MOST_ENTRIES, MOST_TABLE, Parcel, Piece
from tests.golden.sent import make
from tests.net.oneway.link import one_file, tree
from tests.released import released

GOLDEN = Path(make.__file__).with_name("folder.bin")


def unpack(payload):
    return Parcel.unpack(memoryview(payload))


def by_the_manual(name=b"a/b", content=b"hello", version=1, flags=0, table_end=b"", **claims):
    """Written from docs/one-way.md, with nothing of the package."""
    fields = {"number": 2, "kind": 0, "size": len(content), "seconds": -2, "nanoseconds": 5}
    fields |= {"offset": 0, "length": len(content), "name": len(name)} | claims
    digest = xxhash.xxh3_128_digest(content + bytes(8))
    table = zlib.compress(struct.pack("<IBQqIQIH", *fields.values()) + name + digest + table_end)
    return struct.pack("<HH8sIII", version, flags, b"12345678", 3, 1, len(table)) + table + content


def test_a_parcel_is_as_the_manual_says():
    piece = one_file(b"a/b", b"hello", number=2, modified_ns=-1_999_999_995).pieces[0]
    assert unpack(by_the_manual()) == Parcel(b"12345678", 3, [piece])
    assert unpack(by_the_manual(flags=0xFF01)) == Parcel(b"12345678", 3, [piece], is_end=True)
    assert unpack(by_the_manual(flags=2)).is_list


@pytest.mark.parametrize(
    ("payload", "fault"),
    [
        (by_the_manual()[:23], "header is cut short"),
        (by_the_manual()[:30], "table is unreadable"),
        (by_the_manual()[:-1], "pieces do not fill"),
        (by_the_manual() + b"!", "pieces do not fill"),
        (by_the_manual(table_end=b"!"), "names do not fill"),
        (by_the_manual(table_end=bytes(MOST_TABLE)), "too large"),
        (by_the_manual()[:16] + b"\xff" * 4 + by_the_manual()[20:], "table is cut short"),
        (by_the_manual(number=3), "number is too high"),
        (by_the_manual(size=4), "not whole blocks"),
        (by_the_manual(size=6), "not whole blocks"),
        (by_the_manual(size=6, offset=1), "not whole blocks"),
        (by_the_manual(content=b"", size=5, offset=BLOCK), "not whole blocks"),
        (by_the_manual(nanoseconds=10**9), "too long"),
        (by_the_manual(name=b"n" * 4096), "too long"),
        (Parcel(bytes(8), MOST_ENTRIES + 1).pack(), "more than 4,194,304 files"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_parcel(payload, fault):
    with pytest.raises(FormatError, match=fault):
        unpack(payload)


def test_a_later_version_asks_for_an_upgrade():
    with pytest.raises(VersionError, match="upgrade the receiver"):
        unpack(by_the_manual(version=2))


def golden_sectors():
    wire = GOLDEN.read_bytes()
    return [wire[at : at + 1024] for at in range(0, len(wire), 1024)]


def test_the_stored_recording_arrives_without_every_thirtieth_sector(far):
    far.hear([sector for at, sector in enumerate(golden_sectors()) if at % 30])
    far.wait()
    assert tree(far.folder) == make.FILES
    assert far.said("file", "name", outcome="missed") == [make.LOST]


def test_what_is_written_today_is_what_was_stored(far, monkeypatch):
    """Parcels are compared, and not their bytes, since zlib may compress differently."""
    stored = []
    monkeypatch.setattr(far.receiver, "take", lambda parcel, _: stored.append(parcel))
    far.hear(golden_sectors())
    assert stored == make.parcels() == [unpack(parcel.pack()) for parcel in stored]


def test_decode_says_what_sent_files_are():
    with pytest.raises(FormatError, match="take them with eccstreamd receive"):
        eccstream.decode(GOLDEN.read_bytes())


def test_a_release_does_not_take_them_for_data(tmp_path):
    parcel = Parcel(bytes(8), 1, [Piece(one_file(b"name").pieces[0].entry)])
    (tmp_path / "sent.ecc").write_bytes(parcel.seal(parse_spec("secded:8,4")))
    done = released("decode", tmp_path / "sent.ecc", "--json")
    assert "newer format" in json.loads(done.stdout)["message"]
    assert not (tmp_path / "sent").exists()
