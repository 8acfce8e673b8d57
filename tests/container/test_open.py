import errno
import io
import os
import tarfile

import numpy as np
import pytest

import eccstream
from eccstream import DamageError, Encoder, UsageError
from tests.support import KIB, MIB, overwritten, random_bytes

DATA = random_bytes(3 * MIB)
CONTAINER = eccstream.encode(DATA, span=120 * KIB)
FRAME, PAYLOAD = 144 * KIB, Encoder(span=120 * KIB).span


class Disk(io.BytesIO):
    """Counts the bytes read, and fails any read that touches `bad`."""

    def __init__(self, data, bad=range(0)):
        super().__init__(data)
        self.bad, self.bytes_read = bad, 0

    def read(self, size):
        if self.bad and self.tell() < self.bad.stop and self.tell() + size > self.bad.start:
            raise OSError(errno.EIO, "Input/output error")
        data = super().read(size)
        self.bytes_read += len(data)
        return data


class OneWay(io.BytesIO):
    def seekable(self):
        return False


def test_a_path_is_written_whole_on_close_and_not_before(tmp_path):
    path = tmp_path / "f.ecc"
    with eccstream.open(path, "wb", span=120 * KIB) as file:
        assert file.write(DATA[:100]) == 100
        file.flush()
        file.write(memoryview(DATA)[100:])
        assert (file.tell(), path.exists()) == (len(DATA), False)
    assert path.read_bytes() == CONTAINER
    with eccstream.open(str(path)) as file:
        assert file.read() == DATA
    with pytest.raises(ValueError, match="closed"):
        file.read()


def test_an_exception_while_writing_keeps_the_old_file(tmp_path):
    path = tmp_path / "f.ecc"
    path.write_bytes(b"old")
    with pytest.raises(KeyError), eccstream.open(path, "wb") as file:
        file.write(b"new")
        raise KeyError
    assert (os.listdir(tmp_path), path.read_bytes()) == (["f.ecc"], b"old")
    with pytest.raises(FileExistsError):
        eccstream.open(path, "xb")


def test_an_exception_while_writing_to_a_file_object_leaves_no_end_mark():
    target = io.BytesIO()
    with pytest.raises(KeyError), eccstream.open(target, "wb") as file:
        file.write(b"sent")
        file.flush()
        raise KeyError
    with eccstream.open(io.BytesIO(target.getvalue())) as file:
        assert file.read(4) == b"sent"
        with pytest.raises(DamageError, match="the end is missing"):
            file.read()


@pytest.mark.parametrize(("kind", "mode"), [(io.BytesIO, "r"), (OneWay, "r|")])
def test_tarfile_works_through_it(kind, mode):
    target = io.BytesIO()
    with (
        eccstream.open(target, "wb", span=64 * KIB) as file,
        tarfile.open(fileobj=file, mode="w") as tar,
    ):
        for name in "abc":
            member = tarfile.TarInfo(name)
            member.size = 200_000
            tar.addfile(member, io.BytesIO(name.encode() * member.size))
    damaged = overwritten(target.getvalue(), 0, bytes(5000))
    with eccstream.open(kind(damaged)) as file, tarfile.open(fileobj=file, mode=mode) as tar:
        found = {member.name: tar.extractfile(member).read() for member in tar}
    assert found == {name: name.encode() * 200_000 for name in "abc"}


def test_a_seek_costs_only_the_frames_that_it_touches():
    disk = Disk(CONTAINER)
    with eccstream.open(disk) as file:
        file.seek(2 * MIB)
        assert file.read(10) == DATA[2 * MIB :][:10]
        assert (file.report.frames, disk.bytes_read < 3 * FRAME) == (1, True)


@pytest.mark.parametrize(
    "container",
    [
        CONTAINER,
        CONTAINER[3000:1_000_000] + b"slip" + CONTAINER[1_000_000:-5000],
        overwritten(CONTAINER, 3 * FRAME - KIB, bytes(4 * KIB)),
        eccstream.encode(DATA[:MIB], span=64 * KIB)
        + bytes(999)
        + eccstream.encode(b"")
        + eccstream.encode(DATA[MIB:], span=256 * KIB),
    ],
    ids=["clean", "slips", "lost descriptor", "joined"],
)
def test_random_seeks(container):
    rng = np.random.default_rng(4)
    with eccstream.open(io.BytesIO(container)) as file:
        for at in rng.integers(0, len(DATA) + 100_000, 30).tolist():
            assert (file.seek(at), file.read(150_000)) == (at, DATA[at : at + 150_000])
        assert (file.seek(-5, io.SEEK_END), file.read()) == (len(DATA) - 5, DATA[-5:])


@pytest.mark.parametrize("start", [2 * FRAME, 2 * FRAME + 8 * KIB])
def test_a_lost_frame_fails_its_own_reads_only(start):
    with eccstream.open(io.BytesIO(overwritten(CONTAINER, start, bytes(100 * KIB)))) as file:
        assert file.read(2 * PAYLOAD) == DATA[: 2 * PAYLOAD]
        for _ in range(2):
            with pytest.raises(DamageError):
                file.read(1)
        file.seek(3 * PAYLOAD)
        assert file.read() == DATA[3 * PAYLOAD :]


@pytest.mark.parametrize("start", [0, 100 * KIB, len(CONTAINER) - 8 * KIB])
def test_unreadable_blocks_are_read_around(start):
    with eccstream.open(Disk(CONTAINER, range(start, start + 8 * KIB))) as file:
        assert file.read() == DATA
        assert file.report.rebuilt_sectors == 8


def test_text_goes_through_a_wrapper(tmp_path):
    with io.TextIOWrapper(eccstream.open(tmp_path / "f", "wb"), "utf-8") as file:
        file.write("één\ntwee\n")
    with io.TextIOWrapper(eccstream.open(tmp_path / "f"), "utf-8") as file:
        assert list(file) == ["één\n", "twee\n"]


def test_other_modes_are_refused(tmp_path):
    with pytest.raises(UsageError, match="use 'rb', 'wb', 'xb', 'rt'"):
        eccstream.open(tmp_path / "f", "ab")


def test_nothing_past_a_doubtful_join_is_ever_read():
    intruder = eccstream.encode(b"intruder")
    with eccstream.open(io.BytesIO(CONTAINER[: -len(intruder)] + intruder)) as file:
        with pytest.raises(DamageError) as failure:
            file.read()
        assert (failure.value.verified, file.tell()) == (DATA, len(DATA))
        for again in (file.read, lambda: file.seek(0, io.SEEK_END)):
            with pytest.raises(DamageError, match="unclear"):
                again()
        assert (file.seek(5), file.read(5)) == (5, DATA[5:10])


def test_a_forgotten_writer_publishes_nothing_and_a_closed_one_keeps_the_mode(tmp_path):
    path = tmp_path / "f.ecc"
    path.write_bytes(b"old")
    path.chmod(0o600)
    with pytest.warns(UserWarning, match="never closed"):
        eccstream.open(path, "wb").write(b"half")
    assert path.read_bytes() == b"old"
    eccstream.open(path, "wb").close()
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (eccstream.encode(b""), 0o600)


def test_short_writes_are_completed_and_a_read_that_would_block_is_no_end():
    class Trickle:
        taken = b""

        def write(self, data):
            self.taken += data[:100]
            return len(data[:100])

    with eccstream.open(target := Trickle(), "wb") as file:
        file.write(b"one")
    assert target.taken == eccstream.encode(b"one")
    reading, writing = os.pipe()
    os.set_blocking(reading, False)
    with open(reading, "rb", 0) as source, open(writing, "wb", 0) as sink:
        sink.write(target.taken)
        with pytest.raises(BlockingIOError):
            eccstream.open(source).read()
