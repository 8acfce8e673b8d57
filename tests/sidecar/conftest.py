from tests.archive.conftest import file  # noqa: F401
