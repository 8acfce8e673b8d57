"""What people who know gzip expect of encode, decode and info."""

import os
import subprocess
from pathlib import Path

import pytest

import eccstream
from tests.archive.forked import before_first, cli, one
from tests.support import ECCSTREAM, KIB, overwritten, random_bytes, run, write_old

A, B = random_bytes(100 * KIB), random_bytes(777)
BOXED_A, BOXED_B = eccstream.encode(A), eccstream.encode(B)
RUINED = overwritten(BOXED_A, 10 * KIB, bytes(50 * KIB))


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def make(files):
    for name, data in files.items():
        write_old(Path(name), data)
    return files


def present():
    return {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_several_inputs_go_on_past_one_that_fails():
    files = make({"a": A, "sub/b": B})
    done = cli("encode", "-k", "a", "absent", "sub/b", "--json")
    assert [line["status"] for line in done.lines] == ["protected", "error", "protected"]
    assert (done.exit, present()) == (1, files | {"a.ecc": BOXED_A, "sub/b.ecc": BOXED_B})
    done = cli("info", "a.ecc", "absent", "sub/b.ecc", "--json")
    assert (done.exit, [line["payload_bytes"] for line in done.lines]) == (1, [len(A), 0, len(B)])


def test_a_folder_as_the_output():
    files = make({"in/a.ecc": BOXED_A, "B.ECC": BOXED_B, "bad.ecc": RUINED, "out/old": b""})
    assert cli("decode", "in/a.ecc", "bad.ecc", "B.ECC", "-o", "out").exit == 4
    assert present() == files | {"out/a": A, "out/B": B}


def test_decode_passes_over_what_is_not_named_as_a_container():
    files = make({"a": A, "b.ecc": BOXED_B})
    done = cli("decode", "-q", "a", "b.ecc")
    assert done.stderr == "eccstream: a: is not named NAME.ecc; name the output with -o\n"
    assert (done.exit, present()) == (2, files | {"b": B})


@pytest.mark.parametrize(
    ("words", "status", "text"),
    [
        ("create photos", 2, "no command 'create'; use protect"),
        ("photos/a", 2, "'photos/a' is not a command; put one before it"),
        ("protect -r10 photos/a", 2, "use --redundancy 10"),
        ("protect photos", 2, "also brings back lost files, use protect --set"),
        ("repair --set photos", 2, "leave out --set"),
        ("verify -r photos --set", 2, "leave out --set"),
        ("decode old/parity.eccs", 2, "does not hold the data; use repair"),
        ("repair a.par2", 1, "only par2 can repair with a .par2 file"),
    ],
)
def test_a_newcomers_mistake_is_told_the_way_on(words, status, text):
    files = make({"photos/a": B, "a.par2": B, "old/parity.eccs": B})
    done = cli(*words.split())
    assert (done.exit, text in done.stderr, present()) == (status, True, files), done.stderr


def test_a_name_that_looks_like_a_mistake_is_still_a_name():
    make({"-r10": B})
    assert cli("encode", "-o", "-r5", "--", "-r10").exit == 0
    assert present() == {"-r10": B, "-r5": BOXED_B}


def test_the_filter_has_its_own_help():
    done = cli("-d", "-h")
    assert (done.exit, b"in the manner of gzip" in done.stdout) == (0, True)


def test_standard_output_takes_all_inputs_up_to_a_loss():
    files = make({"a": A, "b": B, "b.ecc": BOXED_B, "bad.ecc": RUINED})
    assert cli("encode", "-c", "a", "b")[:2] == (0, BOXED_A + BOXED_B)
    assert cli("decode", "-c", "b.ecc", "b.ecc", "bad.ecc", "b.ecc")[:2] == (4, B + B)
    assert present() == files


def test_rm_both_ways_and_keep_overrides_it():
    make({"a": A, "empty": b""})
    assert cli("encode", "--rm", "a", "empty").exit == 0
    assert present() == {"a.ecc": BOXED_A, "empty.ecc": eccstream.encode(b"")}
    make({"a.ecc": overwritten(BOXED_A, 9000, b"rot")})
    assert one("decode", "--rm", "a.ecc")["removed"] is True
    assert cli("decode", "--rm", "-k", "empty.ecc").exit == 0
    assert present() == {"a": A, "empty": b"", "empty.ecc": eccstream.encode(b"")}


def spoil(path):
    with open(path, "r+b") as file:
        file.write(b"not what was written")


@pytest.mark.parametrize(
    ("words", "data", "meanwhile", "cause"),
    [
        (["encode", "x"], A, lambda: spoil("x.ecc"), "x.ecc: does not read back"),
        (["decode", "x.ecc"], BOXED_A, lambda: spoil("x"), "x: does not read back"),
        (["encode", "x"], A, lambda: os.utime("x"), "changed while"),
        (["encode", "x"], A, lambda: os.replace(write_old(Path("y"), A), "x"), "changed while"),
        (["decode", "x.ecc"], BOXED_A + b"notes", lambda: None, "5 bytes outside the container"),
    ],
    ids=["bad container", "bad output", "edited", "replaced", "more than a container"],
)
def test_rm_keeps_an_input_that_is_not_all_in_the_output(words, data, meanwhile, cause):
    make({words[1]: data})

    def after_the_output_has_its_name():
        before_first("link", before_first("fsync", meanwhile))()

    line = one(*words, "--rm", prepare=after_the_output_has_its_name)
    assert (line["exit"], line["removed"], cause in line["message"]) == (1, False, True), line
    assert present()[words[1]] == data


def test_rm_keeps_what_was_only_salvaged():
    make({"x.ecc": RUINED})
    assert cli("decode", "x.ecc", "--salvage", "--rm").exit == 4
    assert (present()["x.ecc"], len(present()["x"])) == (RUINED, len(A))


@pytest.mark.parametrize(
    ("words", "status", "text"),
    [
        ("encode a sub/a -o new", 2, "-o names a folder, and 'new' is not one"),
        ("encode a sub/a -f --rm -o photos", 2, "would replace that of 'a'"),
        ("encode a a.ecc -f --rm", 2, "would replace the input 'a.ecc'"),
        ("encode a -c -o new", 2, "give one of them"),
        ("encode a -c --rm", 2, "--rm needs an output that it can read back"),
        ("encode a -o /dev/null --rm", 2, "--rm needs an output that it can read back"),
        ("encode link --rm", 2, "only regular files"),
        ("encode - -o photos", 2, "gives no name to use in photos"),
        ("encode a -o absent/", 1, "eccstream: absent/a.ecc: No such file"),
        ("encode a -o /dev/full", 1, "eccstream: /dev/full: No space left"),
        ("decode photos.ecc", 1, "eccstream: photos: is a folder; name another output with -o"),
        ("decode cut.ecc", 4, "the end is missing"),
        ("decode a.ecc photos.ecc --bad-blocks a", 2, "describes one file or disk"),
    ],
)
def test_a_refusal_names_its_cause_and_changes_nothing(words, status, text):
    make({"a": A, "sub/a": B, "photos/p": B, "a.ecc": BOXED_B, "photos.ecc": BOXED_B})
    make({"cut.ecc": BOXED_A[: 60 * KIB]})
    os.symlink("a", "link")
    before, done = present(), cli(*words.split())
    assert (done.exit, text in done.stderr, present()) == (status, True, before), done.stderr


def test_decode_takes_a_ddrescue_map():
    """Its bad range holds an older container, whose sectors look sound."""
    old = eccstream.encode(A[::-1])
    make({"x.ecc": overwritten(BOXED_A, 4 * KIB, old[4 * KIB : 8 * KIB])})
    Path("map").write_text(f"0 +\n0 4096 +\n4096 8192 -\n12288 {len(BOXED_A) - 12288} +\n")
    line = one("decode", "x.ecc", "--bad-blocks", "map")
    assert (line["exit"], line["rebuilt_sectors"], Path("x").read_bytes()) == (0, 8, A)
    Path("map").write_text("0 +\n0 4096 +\n")
    assert "map does not fit x.ecc" in cli("decode", "-c", "x.ecc", "--bad-blocks", "map").stderr


def test_tar_uses_it_both_ways_in_silence():
    files = make({"photos/a": A})
    script = """
        tar -I "$0" -cf plain.ecc photos
        tar -I "$0 --code secded:39,32" -cf other.ecc photos
        rm -r photos
        tar -I "$0 --code secded:39,32" -xf other.ecc
    """
    done = subprocess.run(["sh", "-ec", script, ECCSTREAM], capture_output=True)
    assert (done.returncode, done.stdout + done.stderr) == (0, b"")
    assert present()["photos/a"] == files["photos/a"]
    codes = [eccstream.verify(present()[name]).code for name in ("plain.ecc", "other.ecc")]
    assert codes == ["secded:72,64", "secded:39,32"]


def test_the_filter_speaks_of_damage_and_takes_files_as_gzip_does():
    make({"a.ecc": overwritten(BOXED_A, 9000, b"rot")})
    done = cli("-dc", "a.ecc")
    assert (done.exit, done.stdout, "a.ecc: repaired" in done.stderr) == (0, A, True)
    assert cli("-V").stdout == f"eccstream {eccstream.__version__}\n".encode()
    assert cli("-q", "verify", "a.ecc").exit == 2


def test_with_nothing_to_read_it_shows_the_help():
    done = subprocess.run([ECCSTREAM], stdin=subprocess.DEVNULL, capture_output=True)
    assert (done.returncode, b"Commands:" in done.stdout + done.stderr) == (2, True)
    assert run(stdin=B).stdout == BOXED_B
