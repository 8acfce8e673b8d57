import pytest

from tests.archive.forked import guarded, protect
from tests.archive.harm import DATA, TREE
from tests.support import write_old


@pytest.fixture
def file(tmp_path):
    """A protected file that holds DATA."""
    return guarded(tmp_path / "data", DATA)


@pytest.fixture
def bare_tree(tmp_path):
    for name, data in TREE.items():
        write_old(tmp_path / "tree" / name, data)
    return tmp_path / "tree"


@pytest.fixture
def tree(bare_tree):
    protect("-r", bare_tree)
    return bare_tree
