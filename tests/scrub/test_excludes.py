"""Every way to write a pattern leaves out what it names, and one that names nothing says so."""

import os

import pytest

from eccstream import archive
from tests.archive.forked import cli, drop_root, give_away, public_folder
from tests.archive.harm import noise
from tests.sets.trees import plant, protect

FILES = {name: noise(900, name) for name in ("a", "x/b", "sub/x/c", "y [1]/d")}
FORMS = {
    "x": ["x/b", "sub/x/c"],
    "x/": ["x/b", "sub/x/c"],
    "./x": ["x/b"],
    "/x": ["x/b"],
    "/x/": ["x/b"],
    "sub/x": ["sub/x/c"],
    "./sub/x/": ["sub/x/c"],
    "top/x": ["x/b"],
    "./top/x": ["x/b"],
    "{top}/x": ["x/b"],
    "{top}/sub/x/c": ["sub/x/c"],
    "~/top/x": ["x/b"],
    "y [1]": ["y [1]/d"],
    "./y [1]": ["y [1]/d"],
    "{top}/y [1]/": ["y [1]/d"],
    "[ab]": ["a", "x/b"],
    "nothing": [],
    "./nothing": [],
}


@pytest.fixture
def top(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    return plant(tmp_path / "top", FILES)


@pytest.mark.parametrize("how", ["recursive", "set"])
@pytest.mark.parametrize("form", FORMS)
def test_each_form(top, form, how):
    pattern, kept = form.format(top=top), sorted(FILES.keys() - FORMS[form])
    warnings = [f"the pattern '{pattern}' matches nothing, so nothing was left out for it"]

    def check(outcomes):
        said = [warning for o in outcomes for warning in o.extras.get("warnings", [])]
        assert said == warnings * (not FORMS[form])
        return outcomes

    def names(outcomes):
        clean = (o.path for o in outcomes if o.status == "clean" and not o.path.endswith(".eccs"))
        return sorted(os.path.relpath(path, "top") for path in clean)

    check(archive.protect("top", exclude=pattern, **{how: True}))
    assert names(archive.verify("top", recursive=True)) == kept
    archive.protect("top", force=True, **{how: True})
    assert names(check(archive.verify("top", recursive=True, exclude=pattern))) == kept


def test_a_walk_keeps_to_a_sets_own_patterns():
    with public_folder() as folder:
        protect(plant(folder, FILES), exclude="x")
        give_away(folder)
        (folder / "x").chmod(0)
        for command in ["protect", "--update"], ["repair"]:
            assert cli(*command, "-r", folder, prepare=drop_root).exit == 0
        (folder / "x").chmod(0o700)
        assert not list(folder.rglob("*.eccp"))


def test_a_tilde_that_the_shell_has_left_is_the_home_folder(top, tmp_path):
    archive.protect("top", recursive=True, store="~/store")
    assert sorted(os.listdir(tmp_path)) == ["store", "top"]
