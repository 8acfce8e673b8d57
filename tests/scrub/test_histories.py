import pytest

from tests.scrub.histories import check


# The last ones once showed a fault.
@pytest.mark.parametrize("seed", [*range(15), 17, 88, 126, 204, 362, 2452, 2776, 3625, 5464, 6082])
def test_no_version_is_lost(seed, tmp_path):
    assert check(seed, tmp_path).total() > 0
