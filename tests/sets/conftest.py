import shutil

import pytest

from tests.sets.trees import make_tree, protect


@pytest.fixture(scope="session")
def _pristine(tmp_path_factory):
    top = make_tree(tmp_path_factory.mktemp("set") / "top")
    protect(top)
    return top


@pytest.fixture
def top(_pristine, tmp_path):
    """A folder of `trees.FILES`, with its set."""
    return shutil.copytree(_pristine, tmp_path / "top", symlinks=True)


@pytest.fixture
def bare(top):
    (top / "parity.eccs").unlink()
    return top
