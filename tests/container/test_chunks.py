"""A container on disk is read a frame at a time, so that the decoder need not copy it."""

import pytest

import eccstream
from eccstream.container import frame_chunks, transfer
from eccstream.disk.reading import CHUNK, no_progress, open_regular
from eccstream.stream.sector import FrameId, read_label
from tests.support import MIB, random_bytes


@pytest.fixture(scope="module")
def container():
    return eccstream.encode(random_bytes(15 * MIB), span=3 * MIB)


def chunk_sizes(data, folder):
    (folder / "x.ecc").write_bytes(data)
    with (
        open_regular(str(folder / "x.ecc")) as file,
        transfer.wire_chunks(file, no_progress) as read,
    ):
        chunks = list(read)
    assert b"".join(chunks) == data
    return [len(chunk) for chunk in chunks]


def test_chunks_follow_the_frames_until_a_slip(container, tmp_path):
    frame = FrameId.parse(read_label(container)).geometry.wire_size
    sizes = chunk_sizes(container, tmp_path)
    assert sizes[:3] == [frame] * 3
    shorter = FrameId.parse(read_label(container, 3 * frame)).geometry.wire_size
    assert sizes[3] == shorter < frame
    assert chunk_sizes(container[:5000] + container[5001:], tmp_path)[:2] == [frame, CHUNK]
    assert chunk_sizes(b"x" + container, tmp_path)[0] == CHUNK


def test_large_frames_are_read_in_pieces(container, tmp_path, monkeypatch):
    monkeypatch.setattr(frame_chunks, "_LARGEST_WHOLE_FRAME", 3 * MIB)
    assert chunk_sizes(container, tmp_path)[0] == CHUNK
