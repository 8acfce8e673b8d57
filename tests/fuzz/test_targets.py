"""The fuzzer's targets on seeded input, so that they keep working, and what the fuzzer found."""

import io

import numpy as np
import pytest

import eccstream
from tests.fuzz.targets import TARGETS
from tests.stream.forge import forged_frame


@pytest.mark.parametrize("target", TARGETS, ids=lambda target: target.__name__)
def test_only_our_exceptions_escape(target):
    rng = np.random.default_rng(0)
    for data in [*TARGETS[target], *(rng.bytes(200) for _ in range(30))]:
        assert target(data) is None


def test_an_offset_past_any_file_is_refused():
    container = forged_frame(b"x", offset=1 << 63)
    with eccstream.open(io.BytesIO(container)) as file, pytest.raises(eccstream.LimitError):
        file.seek(0, io.SEEK_END)
