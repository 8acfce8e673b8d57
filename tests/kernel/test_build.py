"""What the build does without a compiler that works, and what the programs then say."""

import os

import pytest

import eccstream
from eccstream import kernel
from eccstream.kernel import build
from tests.support import MIB, random_bytes, run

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


@pytest.mark.skipif(kernel.in_use() == "python", reason="the twin is made of numpy")
@pytest.mark.parametrize("code", ["secded:72,64", "bch"])
def test_sound_containers_need_no_numpy(code, tmp_path):
    """Importing it would be a quarter of the time for a gigabyte."""
    (tmp_path / "numpy.py").write_text("raise SystemExit('numpy was imported')")
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path)}}
    payload = random_bytes(5 * MIB)
    container = bytearray(run("encode", "--code", code, stdin=payload, **options).stdout)
    assert container == eccstream.encode(payload, code)
    for at in (5000, 90_000, 90_001):
        container[at] ^= 1
    (tmp_path / "x.ecc").write_bytes(container)
    assert run("decode", "x.ecc", "-o", "-", **options).stdout == payload
    done = run("verify", "x.ecc", **options)
    assert done.returncode == 3, done.stderr


def test_missing_headers_are_named(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "true")
    monkeypatch.setenv("ECCSTREAM_REQUIRE_KERNEL", "1")
    monkeypatch.setattr(build.sysconfig, "get_path", lambda name: str(tmp_path))
    with pytest.raises(build.BuildError, match="headers were not found"):
        build.build(tmp_path)
