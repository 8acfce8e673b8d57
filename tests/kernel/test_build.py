"""What the build does without a compiler that works, and what the programs then say."""

import os

import pytest

from eccstream import kernel
from eccstream.kernel import build
from tests.support import run

NO_COMPILERS = ["false", "/no/such/cc", "cc -fno-such-option"]


@pytest.mark.parametrize("compiler", NO_COMPILERS)
def test_a_failed_build_is_reported_and_leaves_nothing(compiler, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("CC", compiler)
    monkeypatch.delenv("ECCSTREAM_REQUIRE_KERNEL", raising=False)
    assert build.build(tmp_path) == []
    assert "going on without" in capsys.readouterr().err
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize("compiler", NO_COMPILERS)
def test_a_failed_build_is_fatal_where_it_is_required(compiler, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", compiler)
    monkeypatch.setenv("ECCSTREAM_REQUIRE_KERNEL", "1")
    with pytest.raises(build.BuildError, match="could not build"):
        build.build(tmp_path)


@pytest.mark.parametrize("name", sorted({kernel.variants()[0], "python"}))
def test_build_info_names_the_kernel_in_use(name):
    done = run("--build-info", env=os.environ | {"ECCSTREAM_KERNEL": name})
    assert done.returncode == 0
    assert done.stdout.decode().splitlines()[1].startswith(f"kernel: {name} (")
