"""Other copies, strength by loss, old checksums and a look inside, as users ask for them."""

import os
import shutil
import subprocess

import pytest
import xxhash

from eccstream import UsageError, archive
from eccstream.kit import decoder
from tests.sets.trees import FILES, make_tree, plant, protect, state
from tests.support import MIB, overwritten, random_bytes, rot, run, run_json, write_old

pytestmark = pytest.mark.slow

DATA = random_bytes(2 * MIB)


def needs(tool):
    return pytest.mark.skipif(not shutil.which(tool), reason=f"needs {tool}")


def ruin(path, fifth):
    size = path.stat().st_size // 5
    return rot(path, lambda data: overwritten(data, fifth * size, bytes(size)))


def contents(top):
    return {name: found[0] for name, found in state(top).items()}


@pytest.mark.parametrize("kind", ["sidecar", "short sidecar", "set", "container"])
def test_two_ruined_copies_and_their_ruined_parity(tmp_path, kind):
    here, there = tmp_path / "here", tmp_path / "there"
    named = write_old(here / "f", DATA)
    if kind == "container":
        run("encode", "--rm", named)
        named = here / "f.ecc"
    elif kind == "set":
        protect(named := here)
    else:
        archive.protect(named, code="bch" if kind == "sidecar" else "secded:72,64")
    whole = {path: path.read_bytes() for path in here.iterdir()}
    shutil.copytree(here, there)
    for path in whole:
        ruin(path, 1)
        ruin(there / path.name, 3)
    before = state(there, ours=True)
    alone = run("repair", named)
    assert (alone.returncode, b"repair --from" in alone.stdout + alone.stderr) == (4, True)
    assert archive.repair(named, copies=there, output=tmp_path / "out")[0].status == "repaired"
    out = tmp_path / "out/f" if kind == "set" else tmp_path / "out"
    assert out.read_bytes() == whole.get(named, DATA)
    assert run("repair", named, "--from", there).returncode == 0
    assert {path: path.read_bytes() for path in whole} == whole
    assert state(there, ours=True) == before


@pytest.mark.parametrize(
    "command",
    [
        pytest.param("tar cf image top", marks=needs("tar")),
        pytest.param("genisoimage -quiet -R -o image top", marks=needs("genisoimage")),
        pytest.param("mke2fs -q -t ext4 -d top image 8M", marks=needs("mke2fs")),
    ],
)
def test_a_disc_whose_directory_is_gone(tmp_path, command):
    protect(top := make_tree(tmp_path / "top"))
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    image = rot(tmp_path / "image", lambda data: overwritten(data, 0, bytes(48 << 10)))
    assert run("repair", "--from", tmp_path / "image", "-o", tmp_path / "out").returncode == 0
    assert state(tmp_path / "out") == state(top)
    assert (tmp_path / "out/parity.eccs").read_bytes() == (top / "parity.eccs").read_bytes()
    assert run("repair", "--from", tmp_path / "image", "-o", tmp_path / "out").returncode == 2
    assert (tmp_path / "image").read_bytes() == image


def test_an_image_with_only_some_files_and_a_set_from_elsewhere(tmp_path):
    protect(top := plant(tmp_path / "top"))
    (tmp_path / "image").write_bytes(b"?" + FILES["photos/3"] + FILES["big"])
    with pytest.raises(Exception, match="no set was found"):
        archive.repair([], copies=tmp_path / "image", output=tmp_path / "out")
    (tmp_path / "set").mkdir()
    stored = shutil.move(top / "parity.eccs", tmp_path / "set")
    outcomes = archive.repair(stored, copies=tmp_path / "image", output=tmp_path / "out")
    got = {name: data for name, data in contents(tmp_path / "out").items() if data}
    assert got == {name: FILES[name] for name in ("big", "photos/3", "zeros")}
    assert sum(outcome.status == "missing" for outcome in outcomes) == 23


@pytest.fixture
def guarded(tmp_path):
    """In several parts, with a file that was edited in between."""
    top = plant(tmp_path / "top", {f"old/{n}": random_bytes(150_000, n) for n in range(40)})
    write_old(top / "note", b"first")
    archive.guard(top)
    for year, text in enumerate([b"second thoughts", b"and third, under an old date"]):
        (top / "note").write_bytes(text)
        os.utime(top / "note", (1e8 * (year + 1),) * 2)
        archive.guard(top)
    assert len(list(top.glob(".eccstream/*.eccs"))) >= 2
    return top


def users_files(top):
    return {name: data for name, data in contents(top).items() if not name.startswith(".")}


@needs("tar")
def test_a_guarded_folder_from_a_tar(tmp_path, guarded):
    whole = users_files(guarded)
    subprocess.run(["tar", "cf", "image", "top"], cwd=tmp_path, check=True)
    assert all(o.ok for o in archive.repair([], copies=tmp_path / "image", output=tmp_path / "out"))
    assert users_files(tmp_path / "out") == whole
    parts = {path: path.read_bytes() for path in guarded.glob(".eccstream/*.eccs")}
    for path in (*parts, *guarded.glob("old/*")):
        rot(path, lambda data: overwritten(data, len(data) // 4, bytes(len(data) // 2)))
    assert [o for o in archive.repair(guarded, copies=tmp_path / "image") if not o.ok] == []
    assert (users_files(guarded), {path: path.read_bytes() for path in parts}) == (whole, parts)


def test_the_kit_decodes_a_part(tmp_path, guarded):
    (guarded / "old/7").unlink()
    decoder.main([guarded, min(guarded.glob(".eccstream/*.eccs")), tmp_path / "out"])
    assert (tmp_path / "out/old/7").read_bytes() == random_bytes(150_000, 7)
    assert (tmp_path / "out/note").read_bytes() == b"first"


def test_a_copy_is_never_the_output(tmp_path):
    archive.protect(path := write_old(tmp_path / "f", DATA))
    with pytest.raises(UsageError, match="only read"):
        archive.repair(
            path, copies=write_old(tmp_path / "g", DATA), output=tmp_path / "g", force=True
        )


@pytest.mark.parametrize(
    ("options", "lost", "cost"),
    [
        ({"survive": "file"}, ["b/1"], 0.25),
        ({"survive": "folder"}, ["c"], 0.45),
        ({"survive": "500K"}, ["a/1", "b/0"], 0.42),
        ({"survive": "all"}, ["a", "b", "c"], 1.25),
        ({"redundancy": 100}, ["a", "b", "c"], 1.25),
        ({"redundancy": "900KB"}, ["a"], 0.6),
    ],
    ids=str,
)
def test_what_must_survive_does(tmp_path, options, lost, cost):
    files = {f"{disc}/{n}": random_bytes(250_000, n + ord(disc)) for disc in "abc" for n in (0, 1)}
    protect(plant(tmp_path, files))
    assert protect(tmp_path, update=True, **options).extras["stored_bytes"] <= cost * 1_500_000
    assert not protect(tmp_path, update=True, **options).extras["written"]
    whole = contents(tmp_path)
    for path in map(tmp_path.joinpath, lost):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    archive.repair(tmp_path)
    assert contents(tmp_path) == whole


@pytest.mark.parametrize(
    "words",
    [
        "--set --redundancy inf",
        "--set --redundancy nan",
        "--set --redundancy 1K",
        "--set --survive disc",
        "--set --survive all --code bch",
        "-r --survive file",
        "-r --redundancy 2MB",
    ],
)
def test_a_strength_that_cannot_be_had(tmp_path, words):
    before = state(plant(tmp_path), ours=True)
    assert run("protect", tmp_path, *words.split()).returncode == 2
    assert state(tmp_path, ours=True) == before


@pytest.mark.parametrize("how", ["--set", "-r"])
@pytest.mark.parametrize(
    ("command", "name"),
    [
        pytest.param("sha256sum big docs/? > SHA256SUMS", "SHA256SUMS", marks=needs("sha256sum")),
        pytest.param("par2 create -b50 old.par2 big docs/?", "old.par2", marks=needs("par2")),
    ],
)
def test_old_rot_is_not_sealed_in(tmp_path, how, command, name):
    subprocess.run(command, shell=True, cwd=plant(tmp_path), check=True, capture_output=True)
    rot(tmp_path / "docs/a", lambda data: overwritten(data, 9, b"rot"))
    hinted = run("protect", how, "--dry-run", tmp_path)
    assert f"--against {tmp_path / name}".encode() in hinted.stderr
    words = "protect", how, "--update", tmp_path, "--against", tmp_path / name
    for _ in range(2):
        status, lines = run_json(*words)
        held = [(line["path"], line["reason"]) for line in lines if line["status"] != "protected"]
        assert (status, held) == (5, [(str(tmp_path / "docs/a"), "fails_checksum")])
    unprotected = [o.path for o in archive.verify(tmp_path, recursive=True) if o.status != "clean"]
    assert unprotected == [str(tmp_path / "docs/a")]
    write_old(tmp_path / "docs/a", FILES["docs/a"])
    assert run(*words).returncode == 0


@needs("md5sum")
def test_a_member_that_a_list_objects_to_keeps_its_parity(tmp_path):
    subprocess.run("md5sum big > MD5SUMS", shell=True, cwd=plant(tmp_path), check=True)
    protect(tmp_path)
    stored = (tmp_path / "parity.eccs").read_bytes()
    (tmp_path / "big").write_bytes(b"edited, or so it looks" * 40_000)
    archive.protect(tmp_path, set=True, prune=True, against=tmp_path / "MD5SUMS")
    assert (tmp_path / "parity.eccs").read_bytes() == stored


def test_a_set_is_listed_and_checked_under_any_name(tmp_path):
    protect(make_tree(tmp_path))
    os.rename(tmp_path / "parity.eccs", renamed := tmp_path / "FILE0001.CHK")
    status, lines = run_json("info", "--list", renamed)
    files = {m["member"]: (m["size"], m["xxh128"]) for m in lines if m["kind"] == "file"}
    assert (status, files) == (
        0,
        {n: (len(d), xxhash.xxh3_128_hexdigest(d)) for n, d in FILES.items()},
    )
    assert b" docs/link -> ../big\n" in run("info", "--list", renamed).stdout
    assert run("info", "--list", tmp_path / "big").returncode == 2
    (tmp_path / "docs/a").unlink()
    assert run("repair", renamed).returncode == 0
    assert (tmp_path / "docs/a").read_bytes() == FILES["docs/a"]


def test_a_sidecar_tells_the_name_of_its_file(tmp_path):
    archive.protect(write_old(tmp_path / "a\x1bb", b"data"))
    os.rename(tmp_path / "a\x1bb.eccp", tmp_path / "lost")
    assert b"made for  a\\x1bb\n" in run("info", tmp_path / "lost").stdout


def test_the_kit(tmp_path):
    assert run("info", "--kit", tmp_path / "kit").returncode == 0
    assert len(os.listdir(tmp_path / "kit")) == 4
    assert [run(*words).returncode for words in (["info"], ["repair"])] == [2, 2]
