import pytest

from tests.guard.library import make_library


@pytest.fixture
def photos(tmp_path):
    return make_library(tmp_path / "photos")
