"""Lists as the real tools write them."""

import hashlib
import os
import random
import shutil
import subprocess
from contextlib import suppress

import pytest

from eccstream import FormatError, UsageError
from eccstream.checksums import against
from eccstream.checksums.against import Checksums, is_checksum_list
from eccstream.checksums.formats import parse_list

PLAIN = ["aa", "sub/b c", "é (1) = 2", "50%25"]
ODD = [*PLAIN, " lead", "*star", "new\nline", "back\\slash", os.fsdecode(b"\xff")]


def plant(top, names):
    (top / "sub").mkdir(parents=True)
    for name in names:
        (top / name).write_bytes(os.fsencode(name) * 50)
    return top


def tool(*words, cwd):
    if not shutil.which(words[0]):
        pytest.skip(f"needs {words[0]}")
    return subprocess.run(words, cwd=cwd, capture_output=True, check=True).stdout


def finds_just_the_rot(listed, top, names):
    checksums = Checksums([str(listed)], [str(top)])
    assert (sorted(checksums), checksums.absent) == (sorted(str(top / n) for n in names), [])
    for name in names:
        assert checksums.objection(str(top / name)) is None
        (top / name).write_bytes(b"rot")
        assert checksums.objection(str(top / name)).endswith(f" in {listed}")


@pytest.mark.parametrize("style", ["--text", "--binary", "--tag", "--zero"])
@pytest.mark.parametrize("program", ["md5sum", "sha1sum", "sha256sum", "sha512sum"])
def test_coreutils(tmp_path, program, style):
    top = plant(tmp_path / "top", ODD)
    (top / "SUMS").write_bytes(tool(program, style, "--", *ODD, cwd=top))
    finds_just_the_rot(top / "SUMS", top, ODD)


@pytest.mark.parametrize("words", [("openssl", "sha256"), ("openssl", "md5", "-r"), ("shasum",)])
def test_others(tmp_path, words):
    top = plant(tmp_path / "top", PLAIN)
    (top / "SUMS").write_bytes(tool(*words, *PLAIN, cwd=top))
    finds_just_the_rot(top / "SUMS", top, PLAIN)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_list_from_windows(tmp_path, encoding):
    top = plant(tmp_path / "top", PLAIN)
    text = "; a comment\n\n" + tool("md5sum", "-b", *PLAIN, cwd=top).decode()
    (top / "SUMS").write_bytes(text.replace("\n", "\r\n").replace("/", "\\").encode(encoding))
    finds_just_the_rot(top / "SUMS", top, PLAIN)


@pytest.mark.parametrize("place", ["top/SUMS", "SUMS", "copy/SUMS"])
@pytest.mark.parametrize("prefix", ["", "./", "top/"])
def test_wherever_the_list_was_made(tmp_path, place, prefix):
    top, _ = plant(tmp_path / "top", PLAIN), plant(tmp_path / "copy", PLAIN)
    made = tool("md5sum", *(prefix + n for n in PLAIN), cwd=tmp_path if "t" in prefix else top)
    (tmp_path / place).write_bytes(made)
    finds_just_the_rot(tmp_path / place, top, PLAIN)


def test_a_bag(tmp_path):
    top = plant(tmp_path / "data", ["a b", "new\nline", "100%"])
    spelt = {"a b": "a b", "new\nline": "new%0Aline", "100%": "100%25"}
    lines = [
        f"{hashlib.sha256((top / n).read_bytes()).hexdigest()}\t data/{spelt[n]}\r" for n in spelt
    ]
    (tmp_path / "manifest-sha256.txt").write_text("".join(lines))
    finds_just_the_rot(tmp_path / "manifest-sha256.txt", top, list(spelt))


@pytest.mark.parametrize("pattern", ["old.par2", "old.vol*.par2"])
def test_par2(tmp_path, pattern):
    top = plant(tmp_path / "top", PLAIN)
    tool("par2", "create", "-n1", "old.par2", *PLAIN, cwd=top)
    assert [path.name for path in top.iterdir() if is_checksum_list(path.name)] == ["old.par2"]
    finds_just_the_rot(next(top.glob(pattern)), top, PLAIN)


def test_a_damaged_par2_leaves_no_file_unchecked(tmp_path):
    tool("par2", "create", "old.par2", *PLAIN, cwd=plant(tmp_path, PLAIN))
    sound, rng = (tmp_path / "old.par2").read_bytes(), random.Random(1)
    with pytest.raises(FormatError, match="damaged par2"):
        parse_list(sound.replace(b"sub/b", b"sub/B"))
    for _ in range(300):
        at = rng.randrange(len(sound))
        with suppress(FormatError):
            harmed = sound[:at] + rng.randbytes(rng.randrange(9)) + sound[at + rng.randrange(9) :]
            assert parse_list(harmed) == parse_list(sound)


def test_a_signed_list_and_a_file_that_is_gone(tmp_path):
    lines = tool("sha256sum", "aa", "sub/b c", cwd=plant(tmp_path, PLAIN))
    (listed := tmp_path / "SUMS").write_bytes(
        b"-----BEGIN PGP SIGNED MESSAGE-----\nHash: SHA256\n\n%b"
        b"-----BEGIN PGP SIGNATURE-----\n\nabcd\n-----END PGP SIGNATURE-----\n" % lines
    )
    (tmp_path / "aa").unlink()
    assert Checksums([str(listed)], [str(tmp_path)]).absent == [("aa", str(listed))]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "holds no checksum"),
        (f"{'0' * 32}  a\n{'0' * 31}g  b\n", "line 2 is not"),
        (f"BLAKE2b (a) = {'0' * 128}\n", "line 1 is not"),
        (f"{'0' * 32}  elsewhere\n", "names none of these files"),
        ("#" * 1001, "is over 1000 B"),
    ],
    ids=range(5),
)
def test_a_list_that_cannot_be_used_is_refused(tmp_path, monkeypatch, text, complaint):
    monkeypatch.setattr(against, "_LONGEST_LIST", 1000)
    (plant(tmp_path, PLAIN) / "SUMS").write_text(text)
    with pytest.raises(UsageError, match=complaint):
        Checksums([str(tmp_path / "SUMS")], [str(tmp_path)])
