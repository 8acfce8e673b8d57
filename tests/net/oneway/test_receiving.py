"""What arrives, what adds up, and what is said of the rest."""

import os
import random
import shutil

import pytest

import eccstream
from eccstream.codes.spec import LONG_CODE
from eccstream.net.oneway import collecting, inbox, receiving
from eccstream.net.oneway.collecting import Slicer
from eccstream.net.oneway.parcels import BLOCK, Parcel
from eccstream.net.oneway.sending import Shipment
from eccstream.stream.sector import read_label
from tests.net.oneway.link import (
    PATIENCE,
    SILENCE,
    lossy,
    one_file,
    parcels_of,
    sectors_of,
    tree,
)
from tests.support import KIB, MIB, random_bytes, write_old


@pytest.fixture
def folder(tmp_path):
    """It makes seven parcels of content, with z.txt in the last."""
    top = tmp_path / "out" / "t"
    sizes = {"a.txt": 100, "big": 20 * BLOCK + 5, "d/empty": 0, "d/é\n": 3 * BLOCK, "z.txt": 9}
    for name, size in sizes.items():
        write_old(top / name, random_bytes(size, size))
    (top / "hollow").mkdir()
    return top


def test_a_folder_arrives_with_its_names_and_times(folder, far):
    os.utime(write_old(folder / os.fsdecode(b"\xff"), b"x"), ns=(0, -1_500_000_001))
    far.take(*parcels_of(folder))
    assert tree(far.folder) == tree(folder.parent)
    assert far.files == {"received": 7}
    assert far.said("file", "number") == list(range(7))
    assert far.said("send_ended", "lacking") == [0]


@pytest.mark.parametrize("size", [150, 1000])
def test_small_files_cost_under_twice_their_size(tmp_path, size):
    for number in range(1000):
        (tmp_path / f"report-{number}.txt").write_bytes(random_bytes(size, number))
    assert len(sectors_of(parcels_of(tmp_path, size=16 * MIB))) * KIB < 2 * 1000 * size


@pytest.mark.parametrize("seed", range(3))
def test_loss_doubles_and_disorder(folder, far, seed):
    rng, sectors = random.Random(seed), lossy(sectors_of(parcels_of(folder)), 0.05, seed)
    sectors += rng.sample(sectors, 100) + [rng.randbytes(1024) for _ in range(50)]
    rng.shuffle(sectors)
    far.hear(sectors)
    far.wait()
    assert tree(far.folder) == tree(folder.parent)
    assert far.files == {"received": 6}


def test_rounds_that_are_each_too_damaged_add_up(folder, far):
    far.hear(lossy(sectors_of(parcels_of(folder)), 0.3))
    far.wait()
    assert not (far.folder / "t/big").exists() and far.frames["lost"] >= 6
    for parcel in parcels_of(folder, rounds=4):
        far.hear(lossy(sectors_of([parcel]), 0.3, seed=far.now))
        far.wait(2)
    assert tree(far.folder) == tree(folder.parent)


def test_frames_add_up_when_memory_holds_none_of_them(folder, far, monkeypatch):
    monkeypatch.setattr(collecting, "MOST_SECTORS", 100)
    far.take(*parcels_of(folder))
    far.wait()
    assert tree(far.folder) == tree(folder.parent)
    assert far.frames["lost"] > 5


def test_a_late_receiver_gets_the_rest_from_the_next_round(folder, far):
    sectors = sectors_of(parcels_of(folder, rounds=2))
    far.hear(sectors[len(sectors) // 4 : 4 * len(sectors) // 5])
    far.wait()
    assert tree(far.folder) == tree(folder.parent)
    assert far.files == {"received": 6}


def test_a_restarted_receiver_writes_nothing_again(folder, far_end):
    parcels, first = parcels_of(folder, rounds=2), far_end()
    first.take(*parcels[:3])
    first.close()
    assert list(tree(first.folder)) == ["t/a.txt"]
    before = (first.folder / "t/a.txt").stat()
    second = far_end()
    second.take(*parcels[3:])
    assert tree(second.folder) == tree(folder.parent)
    assert second.files == {"received": 5, "present": 1}
    assert (first.folder / "t/a.txt").stat().st_ctime_ns == before.st_ctime_ns
    third = far_end()
    third.take(*parcels[-2:])  # only the list
    third.wait()
    assert third.files == {"present": 6}


def test_files_may_be_collected_while_others_arrive(folder, far, tmp_path):
    parcels = parcels_of(folder, rounds=2)
    far.take(*parcels[:3])
    (far.folder / "t").rename(tmp_path / "collected")
    far.take(*parcels[3:])
    assert list(tree(tmp_path / "collected")) == ["a.txt"]
    assert tree(far.folder).keys() == tree(folder.parent).keys() - {"t/a.txt"}


def test_a_lost_parcel_is_named_soon_after_the_end(folder, far):
    parcels = parcels_of(folder)
    far.take(*parcels[2:])
    far.wait(3)
    assert far.said("file", "name", outcome="missed") == ["t/big", "t/a.txt"]
    assert far.said("send_ended", "lacking") == [2]
    assert tree(far.folder).keys() == tree(folder.parent).keys() - {"t/a.txt", "t/big"}


def test_a_lost_last_file_is_named_after_a_silence(folder, far):
    far.take(*parcels_of(folder)[:-3])
    far.wait(SILENCE - 1)
    assert not far.files["missed"]
    far.wait(2)
    assert "t/z.txt" in far.said("file", "name", outcome="missed")
    assert far.files.total() == 6


def test_without_a_list_the_missed_are_counted(folder, far):
    far.take(parcels_of(folder)[-1])
    far.wait()
    assert far.files == {"missed": 6}
    assert far.said("files_missed", "first_numbers") == ["0 1 2 3 4 5"]


def test_names_are_remembered_up_to_a_limit(folder, far, monkeypatch):
    monkeypatch.setattr(receiving, "MOST_NAME_BYTES", 800)
    far.take(parcels_of(folder)[0])
    far.close()
    assert far.said("file", "name", outcome="missed") == ["t/a.txt", "t/big"]
    assert far.said("files_missed", "files") == [4]


@pytest.mark.parametrize(("outage", "arrives"), [(2 * SILENCE, True), (2 * PATIENCE, False)])
def test_an_unfinished_file_outlasts_an_outage_but_not_for_ever(folder, far, outage, arrives):
    parcels = parcels_of(folder)
    far.take(*parcels[:3])
    far.wait(outage)
    far.take(*parcels[3:])
    far.wait()
    assert (far.folder / "t/big").exists() == arrives
    assert far.files["missed"] == 5


def test_two_senders_at_once(folder, far, tmp_path):
    other = write_old(tmp_path / "out" / "other", random_bytes(9 * BLOCK))
    sectors = [sectors_of(parcels_of(path)) for path in (folder, other)]
    far.hear([s for at in range(len(sectors[0])) for each in sectors for s in each[at : at + 1]])
    assert tree(far.folder) == tree(folder.parent)


def test_many_sends_and_unfinished_files_take_bounded_room(folder, far, monkeypatch):
    monkeypatch.setattr(inbox, "MOST_UNFINISHED", 3)
    first, before = parcels_of(folder)[2], len(os.listdir("/dev/fd"))
    for _ in range(receiving.MOST_SENDS + 2):
        far.receiver.take(first._replace(send=os.urandom(8)), 0)
    assert len(os.listdir("/dev/fd")) == before + 2 * 3
    assert far.said("send_ended", "lacking") == [6, 6]


def test_two_frames_with_the_same_labels_are_kept_apart(far):
    seen, template = {}, one_file(b"0000")
    for number in range(9999):
        entry = template.pieces[0].entry._replace(name=b"%04d" % number)
        parcel = Parcel(b"%8d" % number, 1, [template.pieces[0]._replace(entry=entry)])
        twin = seen.setdefault(read_label(parcel.seal(LONG_CODE)), parcel)
        if twin is not parcel:
            break
    far.hear(sectors_of([twin])[:-1] + sectors_of([parcel]))
    assert far.files == {"received": 2}


@pytest.mark.parametrize("change", ["edit", "cut", "remove"])
def test_a_file_that_changes_is_missed_and_the_sender_says_so(folder, far, change):
    failures = []
    shipment = Shipment(lambda path, _: failures.append(path))
    shipment.add(str(folder), "t")
    content = (folder / "big").read_bytes()
    (folder / "big").write_bytes(b"?" + content[1:] if change == "edit" else content[:-BLOCK])
    if change == "remove":
        (folder / "big").unlink()
    with open(folder / "z.txt", "ab") as log:
        log.write(b"more")
    far.take(*shipment.parcels(4 * BLOCK, 2))
    far.wait()
    assert failures == [str(folder / "big")]
    assert far.said("file", "name", outcome="missed") == ["t/big"]
    assert (far.folder / "t/z.txt").read_bytes() == random_bytes(9, 9)


def test_a_container_is_not_taken_for_sent_files(far):
    container = eccstream.encode(one_file(b"name").pack(), "bch")
    far.hear([container[at : at + 1024] for at in range(0, len(container), 1024)])
    assert far.frames == {"foreign": 1} and not tree(far.folder)
    assert "use eccstream send" in str(far.said("frame_foreign", "error"))


@pytest.mark.parametrize("step", [1, 700, MIB])
def test_sectors_are_found_among_stray_bytes(step):
    sectors, slicer = sectors_of([one_file(b"name")]), Slicer()
    wire = b"login: \xec" + b"".join(sectors[:4]) + b"\xec" * 1500 + b"".join(sectors[4:])
    found = [slicer.sectors(wire[at : at + step]) for at in range(0, len(wire), step)]
    assert [sector for some in found for sector in some] == sectors


@pytest.mark.parametrize(("flips", "slips"), [(1e-3, 0), (1e-5, 30)])
def test_a_serial_line_that_flips_bits_or_loses_bytes(folder, far, flips, slips):
    rng, wire = random.Random(0), bytearray().join(sectors_of(parcels_of(folder)))
    for bit in rng.sample(range(8 * len(wire)), int(8 * len(wire) * flips)):
        wire[bit // 8] ^= 1 << bit % 8
    for _ in range(slips):
        at = rng.randrange(len(wire))
        wire[at : at + rng.choice([0, 1, 256])] = rng.randbytes(rng.choice([0, 3]))
    far.hear(Slicer().sectors(bytes(wire)))
    far.wait()
    assert tree(far.folder) == tree(folder.parent)


@pytest.mark.parametrize(
    "name", [b"", b".", b"..", b"../x", b"a/../../x", b"/x", b"a//b", b"a/", b"a\0b", b"n" * 256]
)
def test_a_name_that_is_no_path_within_the_folder_is_refused(far, tmp_path, name):
    far.take(one_file(name.replace(b"/x", bytes(tmp_path / "x")) if name == b"/x" else name))
    assert far.files == {"refused": 1}
    assert tree(tmp_path) == {"in": None}


@pytest.mark.parametrize("name", [b"link/new", b"link/deep/new", b"link", b"dangling", b"f/new"])
@pytest.mark.parametrize("kind", [0, 1])
def test_no_link_is_followed(far, tmp_path, name, kind):
    (tmp_path / "outside").mkdir()
    (far.folder / "link").symlink_to(tmp_path / "outside")
    (far.folder / "dangling").symlink_to(tmp_path / "outside" / "new")
    write_old(far.folder / "f", b"mine")
    far.take(one_file(name, b"", kind=kind))
    assert far.files == {"refused": 1}
    assert not any((tmp_path / "outside").iterdir())


@pytest.mark.parametrize("planted", ["link", "file"])
def test_what_appears_while_a_file_arrives_is_left_alone(tmp_path, far, planted):
    parcels = parcels_of(write_old(tmp_path / "t/big", random_bytes(9 * BLOCK)).parent)
    far.take(*parcels[:2])
    if planted == "link":
        (tmp_path / "outside").mkdir()
        (far.folder / "t").symlink_to(tmp_path / "outside")
    else:
        write_old(far.folder / "t/big", b"mine")
    before = tree(tmp_path)
    far.take(*parcels[2:])
    assert far.files == {"refused": 1} and tree(tmp_path) == before


@pytest.mark.parametrize("mine", [b"CONTENT", b"longer content"])
def test_a_file_with_other_content_is_not_replaced(far, mine):
    write_old(far.folder / "name", mine)
    far.take(one_file(b"name"))
    assert far.files == {"refused": 1} and (far.folder / "name").read_bytes() == mine


@pytest.mark.parametrize(
    ("claim", "cause"),
    [({"digest": 1}, "digest"), ({"kind": 2}, "upgrade"), ({"size": 1 << 62}, "max_size")],
)
def test_false_claims(far, claim, cause):
    far.take(one_file(b"name", bytes(BLOCK), **claim))
    assert cause in far.said("file", "error", outcome="refused")[0]
    assert not tree(far.folder)


def test_a_full_disk_refuses_until_there_is_room(folder, far_end, monkeypatch):
    usage, parcels = shutil.disk_usage(folder), parcels_of(folder, rounds=2)
    far = far_end(min_free=MIB)
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=2 * MIB))
        far.take(*parcels[: len(parcels) // 2])
    assert far.said("file", "name", outcome="refused") == ["t/big"]
    assert "min_free" in far.said("file", "error", outcome="refused")[0]
    far.take(*parcels[len(parcels) // 2 :])
    assert tree(far.folder) == tree(folder.parent)
