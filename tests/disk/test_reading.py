"""Reads reach the medium, leave the cache alone, and spare a failing disk."""

import ctypes
import errno
import fcntl
import mmap
import os
import resource
from collections import Counter

import pytest

from eccstream.disk.reading import file_chunks, open_regular, read_around
from eccstream.system import advise, is_in_memory
from tests.support import KIB, MIB, overwritten, random_bytes

DATA = random_bytes(MIB + 777)
BLOCK = 4 * KIB

pytestmark = pytest.mark.skipif(not hasattr(os, "O_DIRECT"), reason="needs Linux")


@pytest.fixture
def path(tmp_path):
    with open(tmp_path / "data", "wb", 0) as file:
        file.write(DATA)
        os.fsync(file)
        if is_in_memory(file.fileno()):
            pytest.skip("needs a disk")
    return str(tmp_path / "data")


def is_direct(descriptor):
    return bool(fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_DIRECT)


def cached_share(path):
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, mmap.MAP_PRIVATE) as mapped:
        pages = ctypes.create_string_buffer(-(-len(mapped) // mmap.PAGESIZE))
        start = ctypes.byref(ctypes.c_char.from_buffer(mapped))
        assert ctypes.CDLL(None).mincore(start, ctypes.c_size_t(len(mapped)), pages) == 0
        del start
    return sum(page & 1 for page in pages.raw) / len(pages)


def refuse_direct_reads(monkeypatch):
    real = fcntl.fcntl

    def control(descriptor, command, argument=0):
        if command == fcntl.F_SETFL and argument & os.O_DIRECT:
            raise OSError(errno.EINVAL, "no direct reads here")
        return real(descriptor, command, argument)

    monkeypatch.setattr(fcntl, "fcntl", control)


@pytest.mark.parametrize("way", ["direct", "hinted", "no direct reads"])
@pytest.mark.parametrize("was_cached", [False, True])
def test_the_disk_is_read_and_the_cache_left_as_it_was(path, way, was_cached, monkeypatch):
    def blocks_read():
        return resource.getrusage(resource.RUSAGE_SELF).ru_inblock

    if way == "no direct reads":
        refuse_direct_reads(monkeypatch)
    with open_regular(path) as file:
        advise(file.descriptor, "DONTNEED")
        before = blocks_read()
        if b"".join(file_chunks(file)) and blocks_read() == before:
            pytest.skip("this filesystem does not count its reads")
        if not was_cached:
            advise(file.descriptor, "DONTNEED")
    before = blocks_read()
    with open_regular(path, cached=False) as file:
        if way == "hinted":
            file.will_need(0, len(DATA))
        assert b"".join(file_chunks(file, size=100_001)) == DATA
        assert not is_direct(file.descriptor)
    assert (blocks_read() - before) * 512 >= len(DATA)
    assert round(cached_share(path), 1) == was_cached


@pytest.mark.parametrize("cached", [False, True])
def test_a_bad_block_costs_only_itself_and_is_asked_for_three_times(path, cached, monkeypatch):
    """Through the cache, a bad block fails all of the 256 KiB that are read with it."""
    bad, asked, real = {70, 71, 200, 256}, Counter(), os.preadv

    def read(descriptor, buffers, offset):
        unit = 1 if is_direct(descriptor) else 64
        first, last = (at // BLOCK // unit for at in (offset, offset + len(buffers[0]) - 1))
        if hit := [block for block in bad if first <= block // unit <= last]:
            asked.update(hit)
            raise OSError(errno.EIO, "bad block")
        return real(descriptor, buffers, offset)

    monkeypatch.setattr(os, "preadv", read)
    expected = DATA
    for block in bad:
        expected = overwritten(expected, block * BLOCK, bytes(BLOCK))[: len(DATA)]
    with open_regular(path, cached=cached) as file:
        for _ in range(5):
            buffer, holes = memoryview(bytearray(len(DATA))), []
            assert read_around(file, buffer, 0, holes) == len(DATA)
            assert (buffer == expected, {start // BLOCK for start, _ in holes}) == (True, bad)
        with pytest.raises(OSError, match="Input/output error"):
            read_around(file, buffer, 0, None)
    assert asked == dict.fromkeys(bad, 3)
