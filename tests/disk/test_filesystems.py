"""Filesystems and systems that differ from ext4, played by changing the system's calls."""

import errno
import fcntl
import os
import stat
import struct
import tempfile
import time
from pathlib import Path

import pytest

import eccstream
from eccstream import archive
from eccstream.disk import locks
from eccstream.disk.output import AtomicFile, working_file
from eccstream.disk.reading import open_regular
from tests.archive.forked import before_first, cli, die, drop_root, give_away, public_folder
from tests.support import KIB, MIB, overwritten, random_bytes, rot, write_old

DATA = random_bytes(100 * KIB)
ACL, CAPABILITY = "system.posix_acl_access", "security.capability"


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def refusing(number):
    def call(*arguments, **options):
        raise OSError(number, os.strerror(number))

    return call


def rotten(path):
    assert archive.protect(write_old(Path(path), DATA))[0].ok
    rot(Path(path), lambda data: overwritten(data, 5000, b"rot"))
    return Path(path)


def set_attribute(path, name, value):
    try:
        os.setxattr(path, name, value)
    except (OSError, AttributeError):
        pytest.skip(f"cannot set {name} here")


@pytest.mark.parametrize("number", [errno.EPERM, errno.ENOSYS])
def test_output_is_kept_where_modes_and_times_are_refused(number, monkeypatch):
    path = rotten("f")
    write_old(Path("g"), DATA)
    for name in ("utime", "fchmod"):
        monkeypatch.setattr(os, name, refusing(number))
    done = cli("encode", "-q", "g")
    warning = "warning: g.ecc is complete, but could not take its input's permissions or times"
    assert (done.exit, done.stderr) == (0, f"eccstream: {warning}\n")
    assert Path("g.ecc").read_bytes() == eccstream.encode(DATA)
    [copied], [mended] = archive.repair(path, output="copy"), archive.repair(path)
    assert Path("copy").read_bytes() == path.read_bytes() == DATA
    for outcome, lost in ((copied, "times"), (mended, "time"), (*archive.protect("g"), "perm")):
        [warning] = outcome.extras["warnings"]
        assert (outcome.ok, "could not" in warning, lost in warning) == (True, True, True)


def test_on_smb_only_the_descriptor_with_the_lock_may_read_or_write(monkeypatch):
    path, flock = rotten("f"), fcntl.flock

    def mandatory(real):
        def call(descriptor, *arguments):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                try:
                    flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)  # its holder may ask again
                except BlockingIOError:
                    raise OSError(errno.EACCES, "locked") from None
            return real(descriptor, *arguments)

        return call

    for name in ("preadv", "pwrite"):
        monkeypatch.setattr(os, name, mandatory(getattr(os, name)))
    assert (archive.repair(path)[0].status, path.read_bytes()) == ("repaired", DATA)


def test_on_nfs_an_exclusive_lock_is_taken_through_a_descriptor_that_can_write(monkeypatch):
    path, flock = write_old(Path("f"), DATA), fcntl.flock

    def nfs_flock(descriptor, kind):
        if kind & fcntl.LOCK_EX and not fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE:
            raise OSError(errno.EBADF, "not open for writing")
        flock(descriptor, kind)

    monkeypatch.setattr(fcntl, "flock", nfs_flock)
    with (
        locks.open_locked(str(path), exclusive=True),
        path.open("rb") as other,
        pytest.raises(BlockingIOError),
    ):
        flock(other, fcntl.LOCK_SH | fcntl.LOCK_NB)


def acl(user_rights):
    """The owner and one more user may read. The group may not, though the mode says rw-r-----."""
    entries = [(1, 6, -1), (2, user_rights, 1234), (4, 0, -1), (16, 4, -1), (32, 0, -1)]
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)


@pytest.mark.parametrize("takes_acls", [True, False])
def test_what_is_made_of_a_file_with_an_acl_is_no_more_readable(takes_acls, monkeypatch):
    set_attribute(write_old(Path("f"), DATA), ACL, acl(4))
    if not takes_acls:
        monkeypatch.setattr(os, "setxattr", refusing(errno.ENOTSUP))
    assert (cli("encode", "f").exit, archive.protect("f")[0].ok) == (0, True)
    for made in ("f.ecc", "f.eccp"):
        assert stat.S_IMODE(os.stat(made).st_mode) == (0o640 if takes_acls else 0o600)
        assert not takes_acls or os.getxattr(made, ACL) == acl(4)


def test_a_folders_default_acl_opens_no_private_file():
    write_old(Path("f"), DATA).chmod(0o640)
    set_attribute(".", "system.posix_acl_default", acl(6))
    assert archive.protect("f")[0].ok
    assert ACL not in os.listxattr("f.eccp")


NET_RAW = struct.pack("<5I", 0x02000001, 1 << 13, 0, 0, 0)


@pytest.mark.parametrize("killed", [False, True])
def test_a_repair_keeps_a_programs_capabilities(killed):
    path = rotten("ping")
    set_attribute(path, CAPABILITY, NET_RAW)
    if killed:
        assert cli("repair", path, prepare=before_first("utime", die)).exit < 0
        assert CAPABILITY not in os.listxattr(path)
    assert archive.repair(path)[0].status == "repaired"
    assert (path.read_bytes(), os.getxattr(path, CAPABILITY)) == (DATA, NET_RAW)


def test_who_cannot_give_capabilities_back_does_not_write():
    with public_folder() as folder:
        path = rotten(folder / "ping")
        give_away(folder)
        set_attribute(path, CAPABILITY, NET_RAW)
        before, done = path.read_bytes(), cli("repair", path, prepare=drop_root)
        assert (done.exit, "only root can keep" in done.stderr) == (1, True)
        assert (path.read_bytes(), os.getxattr(path, CAPABILITY)) == (before, NET_RAW)


@pytest.mark.parametrize("supported", [True, False])
def test_macos_is_asked_to_empty_the_drives_cache(supported, monkeypatch):
    calls = []

    def control(descriptor, command):
        calls.append(command)
        if not supported:
            raise OSError(errno.ENOTSUP, "not on this filesystem")

    with AtomicFile("f") as file, monkeypatch.context() as macos:
        macos.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
        macos.setattr(fcntl, "fcntl", control)
        macos.setattr(os, "fsync", lambda descriptor: calls.append("fsync"))
        file.commit()
    assert calls == ([51] if supported else [51, "fsync"]) * 2


def test_the_repaired_copy_of_a_sparse_file_is_sparse():
    with open("f", "wb") as file:
        file.seek(MIB + 100)
        file.write(DATA)
        file.truncate(3 * MIB + 1)
    if os.stat("f").st_blocks * 512 > MIB:
        pytest.skip("this filesystem has no holes")
    os.utime("f", ns=(1, 1))
    assert (archive.protect("f")[0].ok, archive.repair("f", output="g")[0].ok) == (True, True)
    assert Path("g").read_bytes() == Path("f").read_bytes()
    assert os.stat("g").st_blocks <= os.stat("f").st_blocks + 8


@pytest.mark.parametrize("has_nameless_files", [True, False])
def test_a_new_file_can_be_published_in_another_folder(has_nameless_files, monkeypatch):
    if not has_nameless_files:
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    os.mkdir("below")
    with AtomicFile("f") as file:
        file.write(DATA)
        file.retarget("below/g")
        file.commit()
    assert {str(path) for path in Path().rglob("*")} == {"below", "below/g"}
    assert Path("below/g").read_bytes() == DATA


def test_a_mount_that_writes_only_whole_files_is_named_and_left_clean(monkeypatch):
    """As rclone's without a cache, where closing repeats the refusal."""
    path, close = rotten("f"), os.close
    before = path.read_bytes()

    def repeating(descriptor):
        is_the_file = os.path.samestat(os.fstat(descriptor), path.stat())
        close(descriptor)
        if is_the_file and refused:
            refusing(errno.EPERM)()

    refused = []
    monkeypatch.setattr(os, "pwrite", lambda *_: refused.append(1) or refusing(errno.EPERM)())
    monkeypatch.setattr(os, "close", repeating)
    [outcome] = archive.repair(path, no_undo=True)
    assert (outcome.reason, "--vfs-cache-mode" in outcome.message) == ("cannot_mend_in_place", True)
    assert (path.read_bytes(), sorted(os.listdir())) == (before, ["f", "f.eccp"])


def test_a_link_that_comes_or_goes_is_no_change_but_a_hidden_write_is():
    """mergerfs shows a file that we have just published with one link more."""
    os.link(write_old(Path("f"), DATA), "g")
    with open_regular("f") as file:
        time.sleep(0.02)  # for the ctime to move
        os.unlink("g")
        assert not file.changed()
    with open_regular("f") as file:
        time.sleep(0.02)
        rot(Path("f"), lambda data: data[::-1])
        assert file.changed()
    with open_regular("f") as file:
        os.unlink("f")
        assert file.changed()


def test_a_working_file_goes_elsewhere_if_its_folder_cannot_read_it_back(monkeypatch):
    def folder_of_one():
        with working_file(".") as file:
            return os.path.dirname(os.readlink(f"/proc/self/fd/{file.fileno()}"))

    assert folder_of_one() == os.getcwd()
    monkeypatch.setattr(os, "preadv", refusing(errno.EPERM))
    assert (folder_of_one(), os.listdir()) == (tempfile.gettempdir(), [])
