from tests.archive.conftest import bare_tree, file, tree  # noqa: F401
