import pytest

from tests.net.oneway.link import FarEnd


@pytest.fixture
def far_end(tmp_path):
    """Start a receiver on the folder `in`."""
    started = []

    def start(**limits):
        started.append(FarEnd(tmp_path / "in", **limits))
        return started[-1]

    yield start
    for end in started:
        end.close()


@pytest.fixture
def far(far_end):
    return far_end()
