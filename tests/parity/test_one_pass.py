"""A set whose digests come from the pass that makes its parity."""

import random
from dataclasses import replace

import pytest

from eccstream.codes.spec import parse_spec
from eccstream.disk.reading import no_progress, open_regular
from eccstream.parity.digesting import Digesting
from eccstream.parity.sizing import spread_for
from eccstream.parity.spread import Spread
from eccstream.sets.manifest import TOP, Kind, Manifest
from eccstream.sets.stored import StoredSet
from eccstream.sets.writer import MembersDiffer, make_set, write_set
from eccstream.stripes.kernels import digest


class Counted:
    def __init__(self, content):
        self.content, self.size, self.count = content, len(content), 0

    def read_some(self, buffer, offset):
        data = self.content[offset : offset + len(buffer)]
        buffer[: len(data)] = data
        self.count += len(data)
        return len(data)


def listed(sizes):
    manifest = Manifest()
    manifest.add(TOP, "", Kind.FOLDER, 0o755, 0, 0)
    for number, size in enumerate(sizes):
        manifest.add(TOP, f"{number:05}", Kind.FILE, 0o644, size, 0)
    return manifest


def folder(sizes, bands=1):
    """A manifest without digests, its layout, its data, and the contents."""
    manifest, rng = listed(sizes), random.Random(1)
    spread = spread_for(manifest.sizes, parse_spec("bch:63,51"))
    spread = replace(spread, width=-(-spread.width // bands))
    contents = [rng.randbytes(size) for size in sizes]
    joined = b"".join(content + bytes(-len(content) % spread.sector_size) for content in contents)
    return manifest, spread, Counted(joined), contents


@pytest.mark.parametrize("bands", [1, 2, 7])
@pytest.mark.parametrize(
    "sizes", [[], [0, 0], [5_000_001], [0, 1, 70_000, 0, 1024, 3] * 70], ids=lambda s: str(len(s))
)
def test_the_bytes_are_those_of_two_passes(tmp_path, sizes, bands):
    manifest, spread, data, contents = folder(sizes, bands)
    make_set(str(tmp_path / "one"), manifest, spread, data, no_progress, id)
    assert data.count == data.size or bands > 1
    assert [manifest.digest(member) for member in manifest.files()] == list(map(digest, contents))
    with open_regular(str(tmp_path / "one")) as one:
        write_set(str(tmp_path / "two"), StoredSet(one), data, one)
    assert (tmp_path / "one").read_bytes() == (tmp_path / "two").read_bytes()


def test_members_that_differ_from_known_digests_are_named(tmp_path):
    manifest, spread, data, contents = folder([50_000] * 9, bands=3)
    for member in (1, 2, 7):
        manifest.set_digest(member, digest(contents[0]))
    with pytest.raises(MembersDiffer) as caught:
        make_set(str(tmp_path / "set"), manifest, spread, data, no_progress, id)
    assert caught.value.members == [2, 7]
    assert not list(tmp_path.iterdir())


def test_photos_in_eleven_bands_are_read_little_more_than_once():
    """10 GiB of photos, at a 128th of the size: sectors have 8 bytes in place of 1024."""
    rng = random.Random(2)
    manifest = listed([rng.randrange(2 << 13, 6 << 13) for _ in range(2560)])
    offsets, found = manifest.offsets(8), {}
    spread, data = Spread.choose(None, offsets[-1], 8), Counted(bytes(offsets[-1]))
    members = Digesting(data, offsets, manifest.sizes, found.__setitem__)
    for band in range(spread.bands):
        for slab in spread.slabs_of(band):
            members.read_some(memoryview(bytearray(spread.slab_size)), slab * spread.slab_size)
    members.finish()
    assert (spread.bands, len(found)) == (11, 2560)
    assert data.count < 1.35 * data.size
