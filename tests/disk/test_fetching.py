"""Two threads may copy a file out of memory, but a disk is read in order."""

import os
import threading
from operator import call
from pathlib import Path

import pytest

import eccstream
from eccstream import archive, system
from eccstream.codes.spec import parse_spec
from eccstream.container.transfer import encode_all
from eccstream.disk.fetching import chunk_fetches
from eccstream.disk.overlap import relay, work_ahead
from eccstream.disk.reading import DiskFile, open_regular
from eccstream.system import advise, is_cached, is_in_memory
from tests.archive.harm import all_of, flips, run_of
from tests.support import MIB, random_bytes, rot, write_old

SIZE = 1 << 16
DATA = random_bytes(5 * SIZE + 7)


@pytest.fixture
def path(tmp_path):
    (tmp_path / "data").write_bytes(DATA)
    return str(tmp_path / "data")


@pytest.fixture(params=[False, True], ids=["on disk", "in memory"])
def at_hand(request, monkeypatch):
    monkeypatch.setattr(system, "is_in_memory", lambda descriptor: request.param)
    monkeypatch.setattr(system, "is_cached", lambda descriptor, offset: False)
    return request.param


def test_only_what_is_in_memory_is_read_late(path, at_hand):
    with open_regular(path) as file:
        fetches = list(chunk_fetches(file, SIZE))
        with open(path, "r+b") as writer:
            writer.write(bytes(len(DATA)))
        chunks = [fetch() for fetch in reversed(fetches)]
    assert b"".join(reversed(chunks)) == (bytes(5 * SIZE) + DATA[-7:] if at_hand else DATA)


def test_a_file_that_shrinks_gives_no_short_chunk(path, at_hand):
    with open_regular(path) as file:
        os.truncate(path, SIZE + 1)
        with pytest.raises(OSError, match="changed while it was being read"):
            list(work_ahead(call, chunk_fetches(file, SIZE)))


@pytest.mark.parametrize("mebibytes", [8, 17], ids=["one thread", "two"])
def test_a_sidecar_and_its_repair_are_the_same_however_the_file_is_read(
    tmp_path, monkeypatch, mebibytes
):
    data, found = random_bytes(mebibytes * MIB), []
    for in_memory in (False, True):
        monkeypatch.setattr(DiskFile, "is_at_hand", lambda file, offset, answer=in_memory: answer)
        path = write_old(tmp_path / str(in_memory) / "data", data)
        os.utime(path, ns=(0, 0))
        archive.protect(path, code="bch:15,11")
        rot(path, all_of(flips(0), run_of(8 * MIB - 9000, 8000), flips(len(data) - 1)))
        [seen], [mended] = archive.verify(path), archive.repair(path)
        assert (seen.report, path.read_bytes() == data) == (mended.report, True)
        found.append([seen.report, *(Path(f"{path}.ecc{kind}").read_bytes() for kind in "pu")])
    assert found[0] == found[1]


def test_a_disk_is_read_only_a_little_past_an_interrupt(tmp_path, monkeypatch):
    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    archive.protect(path := write_old(tmp_path / "data", random_bytes(9 * MIB)))
    ends, read = [], DiskFile.read_some

    def noted(file, buffer, offset):
        ends.append(offset + len(buffer) if file.size == 9 * MIB else 0)
        return read(file, buffer, offset)

    monkeypatch.setattr(DiskFile, "is_at_hand", lambda file, offset: False)
    monkeypatch.setattr(DiskFile, "read_some", noted)
    with pytest.raises(KeyboardInterrupt):
        archive.verify(path, progress=interrupt)
    assert MIB <= max(ends) < 4 * MIB


def test_the_cache_is_asked_until_it_first_lacks_a_byte(path):
    with open_regular(path) as file:
        if is_in_memory(file.descriptor) or not is_cached(file.descriptor, 0):
            pytest.skip("this filesystem does not tell what is cached")
        assert file.is_at_hand(len(DATA) - 1)
        os.fsync(file.descriptor)
        advise(file.descriptor, "DONTNEED")
        assert not file.is_at_hand(len(DATA) - 1)
        assert os.pread(file.descriptor, len(DATA), 0) == DATA
        assert not file.is_at_hand(0)
    with open_regular(path, cached=False) as file:
        assert not file.is_at_hand(0)


def test_a_relay_keeps_the_order_though_the_second_fetch_ends_first():
    second_is_fetched, steps = threading.Event(), []
    fetches = [lambda: second_is_fetched.wait() and 1, lambda: second_is_fetched.set() or 2]
    jobs = relay(lambda number: steps.append(number) or -number, iter(fetches))
    assert (list(work_ahead(call, jobs)), steps) == ([-1, -2], [1, 2])


def test_a_relay_outlives_a_failed_fetch():
    results = work_ahead(call, relay(str, iter([lambda: 1, lambda: 1 // 0, lambda: 3, lambda: 4])))
    assert next(results) == "1"
    with pytest.raises(ZeroDivisionError):
        next(results)


@pytest.mark.parametrize("spans", [1, 2, 3, 4])
@pytest.mark.parametrize("more", [-1, 0, 1])
def test_a_file_is_cut_into_the_same_frames_as_a_stream(path, at_hand, spans, more):
    class Sink(bytearray):
        write = bytearray.extend

    size, sink = spans * eccstream.Encoder(span=SIZE // 2).span + more, Sink()
    os.truncate(path, size)
    with open_regular(path) as file:
        report, written = encode_all(file, sink, parse_spec("secded:72,64"), SIZE // 2)
    assert sink == eccstream.encode(DATA[:size], span=SIZE // 2)
    assert (report.payload_bytes, written) == (size, len(sink))
