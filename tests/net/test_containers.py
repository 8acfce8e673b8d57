"""Containers from async code."""

import asyncio

import pytest

from eccstream import DamageError, Decoder, FormatError, UsageError, encode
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
