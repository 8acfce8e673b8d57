import shutil

import pytest

from tests.archive.forked import guarded, protect
from tests.archive.harm import DATA, TREE
from tests.sets import trees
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


@pytest.fixture(scope="session")
def _pristine(tmp_path_factory):
    top = trees.make_tree(tmp_path_factory.mktemp("set") / "top")
    trees.protect(top)
    return top


@pytest.fixture
def top(_pristine, tmp_path):
    """A folder of `trees.FILES`, with its set."""
    return shutil.copytree(_pristine, tmp_path / "top", symlinks=True)


@pytest.fixture
def bare(top):
    (top / "parity.eccs").unlink()
    return top
