"""Containers from async code."""

import asyncio
import os
import threading

import pytest

from eccstream import DamageError, Decoder, FormatError, UsageError, encode
from eccstream.disk.output import AtomicFile
from eccstream.net import read_container, write_container
from tests.net.peers import KIB, MIB, noise
from tests.net.relay import Flips

PAYLOAD = noise(3 * MIB)


@pytest.mark.parametrize("payload", [b"", PAYLOAD], ids=["empty", "3 MiB"])
def test_the_same_bytes_as_encode_appear_at_the_end(tmp_path, payload):
    path = tmp_path / "a.ecc"

    async def write():
        async with write_container(path, code="hamming:15,11", span=MIB) as file:
            for start in range(0, len(payload), 100_000):
                await file.write(payload[start : start + 100_000])
            assert not path.exists()

    asyncio.run(write())
    assert path.read_bytes() == encode(payload, "hamming:15,11", MIB)
    with pytest.raises(FileExistsError):
        asyncio.run(write())


def test_an_interrupted_write_publishes_nothing(tmp_path):
    async def write(swallow):
        async with write_container(tmp_path / "a.ecc", span=64 * KIB) as file:
            writing = asyncio.create_task(file.write(PAYLOAD))
            await asyncio.sleep(0)
            writing.cancel()
            await asyncio.gather(writing, return_exceptions=swallow)

    for swallow, error in ((False, asyncio.CancelledError), (True, UsageError)):
        with pytest.raises(error):
            asyncio.run(write(swallow))
    assert list(tmp_path.iterdir()) == []


def test_reading_corrects_and_reports(tmp_path):
    flips = Flips(1e-5, seed=1)
    (tmp_path / "a.ecc").write_bytes(flips(encode(PAYLOAD, span=256 * KIB)))

    async def read():
        async with read_container(tmp_path / "a.ecc") as file:
            parts = [await file.read(size) for size in (0, 5, 2 * MIB, -1, 1)]
            assert file.report.corrected_bits == flips.count
            return parts

    middle = 2 * MIB + 5
    assert asyncio.run(read()) == [b"", PAYLOAD[:5], PAYLOAD[5:middle], PAYLOAD[middle:], b""]


@pytest.mark.parametrize(
    ("content", "error"),
    [(encode(PAYLOAD, span=256 * KIB)[: 2 * MIB], DamageError), (b"plain text", FormatError)],
    ids=["cut", "not ours"],
)
def test_reading_fails_after_the_verified_bytes(tmp_path, content, error):
    (tmp_path / "a.ecc").write_bytes(content)

    async def read():
        pieces = []
        async with read_container(tmp_path / "a.ecc") as file:
            with pytest.raises(error):
                async for piece in file:
                    pieces.append(piece)
            with pytest.raises(error):
                await file.read()
        return b"".join(pieces)

    assert asyncio.run(read()) == Decoder().feed(content)


@pytest.mark.parametrize("step", ["__init__", "write", "commit", "discard"])
def test_cancelling_again_and_again_closes_the_file_only_after_its_thread(
    tmp_path, monkeypatch, step
):
    entered, may_go_on, calls = threading.Event(), threading.Event(), []

    def watch(name):
        real = getattr(AtomicFile, name)

        def watched(*arguments):
            calls.append(f"{name} begins")
            if name == step:
                entered.set()
                may_go_on.wait(60)
            real(*arguments)
            calls.append(f"{name} ends")

        monkeypatch.setattr(AtomicFile, name, watched)

    async def write():
        async with write_container(tmp_path / "a.ecc") as file:
            await file.write(b"hello")
            if step == "discard":
                raise KeyError

    async def main():
        task = asyncio.create_task(write())
        await asyncio.to_thread(entered.wait, 60)
        for _ in range(3):
            task.cancel()
            await asyncio.sleep(0.01)
        went_ahead = task.done() or calls != [f"{step} begins"]
        may_go_on.set()
        await asyncio.wait([task])
        assert task.cancelled() and not went_ahead

    for name in {step, "discard"}:
        watch(name)
    descriptors = len(os.listdir("/dev/fd"))
    asyncio.run(main())
    assert calls[-1] == "discard ends"
    assert len(os.listdir("/dev/fd")) == descriptors
    assert os.listdir(tmp_path) == (["a.ecc"] if step == "commit" else [])
