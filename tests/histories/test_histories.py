import pytest

from tests.histories.guarded import GuardedHistory
from tests.histories.history import check
from tests.histories.layouts import LAYOUTS

ONCE_FAILED = [1, 2, 15, 28, 33, 44, 50, 65, 203, 435, 609, 672, 729]


@pytest.mark.parametrize("seed", range(len(LAYOUTS)))
def test_one_history_of_each_layout(seed, tmp_path):
    assert check(seed, tmp_path).total() > 0


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (205, 346, 451))]
)
def test_a_guarded_folder(seed, tmp_path):
    assert check(seed, tmp_path, GuardedHistory).total() > 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", ONCE_FAILED)
def test_those_that_once_showed_a_fault(seed, tmp_path):
    assert check(seed, tmp_path).total() > 0
