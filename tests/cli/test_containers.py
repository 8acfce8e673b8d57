import io
import json
import os
import pty
import signal
import stat
import subprocess
import sys
import sysconfig
import tarfile
from contextlib import suppress
from pathlib import Path

import pytest

import eccstream
from tests.stream.forge import forged_frame
from tests.support import (
    ECCSTREAM,
    KIB,
    MIB,
    overwritten,
    random_bytes,
    rot,
    run,
    run_json,
    write_old,
)

DATA = random_bytes(MIB)
CONTAINER = eccstream.encode(DATA, span=120 * KIB)
FRAME, PAYLOAD = 144 * KIB, eccstream.Encoder(span=120 * KIB).span
MENDABLE = overwritten(CONTAINER, 200 * KIB, bytes(8 * KIB))
HOPELESS = overwritten(CONTAINER, FRAME + 10 * KIB, bytes(60 * KIB))


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def file(name, data):
    return write_old(Path(name), data)


def on_a_terminal(*words, stream, stdin=subprocess.DEVNULL):
    """Start the command with one output on a terminal; return it and the terminal."""
    screen, terminal = pty.openpty()
    streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, stream: terminal}
    process = subprocess.Popen([ECCSTREAM, *words], stdin=stdin, **streams)
    os.close(terminal)
    return process, os.fdopen(screen, "rb", 0)


def test_files_keep_their_inputs_mode_and_time():
    original = file("f", DATA)
    original.chmod(0o640)
    assert run("encode", "f").returncode == 0
    before = original.stat()
    original.unlink()
    assert run("decode", "f.ecc", "-q").stderr == b""
    after = original.stat()
    assert (original.read_bytes(), Path("f.ecc").read_bytes()) == (DATA, eccstream.encode(DATA))
    assert (after.st_mode, after.st_mtime_ns) == (before.st_mode, before.st_mtime_ns)


@pytest.mark.parametrize("code", ["secded:72,64", "HAMMING:63,57", "rect:16x16"])
def test_a_tar_of_the_standard_library_through_pipes_and_damage(code):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as tar:
        for path in sorted(Path(sysconfig.get_path("stdlib")).glob("*.py")):
            tar.add(path, path.name)
    file("a.ecc", run("encode", "--code", code, stdin=packed.getvalue()).stdout)
    harm = "--ber", "1e-5", "--run", "2%", "--cut", "3", "--insert", "1000"
    damaged = run("damage", "a.ecc", "-o", "-", *harm).stdout
    done = run("decode", "--json", stdin=damaged)
    report = json.loads(done.stderr)
    assert (done.returncode, done.stdout == packed.getvalue()) == (0, True)
    assert (report["status"], report["code"], report["resyncs"]) == ("repaired", code.lower(), 2)


def test_json_has_the_promised_keys():
    file("f.ecc", MENDABLE)
    assert run_json("decode", "f.ecc") == (
        0,
        [
            {
                "path": "f.ecc",
                "status": "repaired",
                "code": "secded:72,64",
                "payload_bytes": MIB,
                "frames": 9,
                "corrected_bits": 0,
                "rebuilt_sectors": 8,
                "resyncs": 0,
                "lost_frames": 0,
                "lost_ranges": [],
                "capacity_used": 0.5,
                "message": None,
            }
        ],
    )


def test_redundancy_says_which_code():
    done = run("encode", "--redundancy", "5", stdin=bytes(8 * MIB))
    assert b"with bch:924,894,fit" in done.stderr
    assert len(done.stdout) <= 1.051 * 8 * MIB


def test_beyond_repair_names_the_loss_and_leaves_no_file():
    file("f.ecc", HOPELESS)
    status, [report] = run_json("decode", "f.ecc")
    lost = [[PAYLOAD + 10 * 1008 - 48, PAYLOAD + 70 * 1008 - 48]]
    assert (status, report["status"], report["lost_ranges"]) == (4, "beyond_repair", lost)
    assert os.listdir() == ["f.ecc"]
    piped = run("decode", stdin=HOPELESS)
    assert (piped.returncode, piped.stdout) == (4, DATA[:PAYLOAD])
    assert f"lost: bytes {lost[0][0]}-{lost[0][1] - 1}".encode() in piped.stderr


@pytest.mark.parametrize("output", ["out", "-"])
@pytest.mark.parametrize(
    ("start", "length"),
    [(0, 50), (FRAME + 10 * KIB, 60), (FRAME - 50 * KIB, 250), (len(CONTAINER) - 40 * KIB, 40)],
)
def test_salvage_writes_all_that_is_sound_at_its_offset(start, length, output):
    file("f.ecc", overwritten(CONTAINER, start, bytes(length * KIB)))
    done = run("decode", "f.ecc", "--salvage", "-o", output, "--json")
    lost = json.loads(done.stderr if output == "-" else done.stdout)["lost_ranges"]
    expected = DATA
    for low, high in lost:
        expected = overwritten(expected, low, bytes(high - low))
    assert (done.returncode, done.stdout if output == "-" else Path(output).read_bytes()) == (
        4,
        expected,
    )
    assert 0 < sum(high - low for low, high in lost) <= length * KIB


def salvaged(container):
    done = run("decode", str(file("f.ecc", container)), "--salvage", "-o", "-", "--json")
    return done.returncode, done.stdout, json.loads(done.stderr)["lost_ranges"]


def without_descriptors(container, number):
    """A frame with too little left of either end to rebuild it."""
    frame = container[number * FRAME : (number + 1) * FRAME]
    return bytes(4 * KIB) + frame[4 * KIB : 100 * KIB] + bytes(FRAME - 100 * KIB)


@pytest.mark.parametrize("foreign_frames", [1, 2])
def test_salvage_leaves_out_sectors_that_the_next_link_shows_to_be_foreign(foreign_frames):
    other = eccstream.encode(random_bytes(MIB, seed=1), span=120 * KIB)
    blot = without_descriptors(other, 2) + other[3 * FRAME : (2 + foreign_frames) * FRAME]
    assert salvaged(overwritten(CONTAINER, 2 * FRAME, blot)) == (
        4,
        overwritten(DATA, 2 * PAYLOAD, bytes(foreign_frames * PAYLOAD)),
        [[2 * PAYLOAD, (2 + foreign_frames) * PAYLOAD]],
    )


@pytest.mark.parametrize("rest", [CONTAINER[2 * FRAME :], b""], ids=["followed", "at the end"])
def test_salvage_keeps_its_own_frame_that_has_no_descriptor(rest):
    status, output, lost = salvaged(CONTAINER[:FRAME] + without_descriptors(CONTAINER, 1) + rest)
    kept = slice(PAYLOAD + 4 * 1008 - 48, PAYLOAD + 100 * 1008 - 48)
    assert (status, output[kept]) == (4, DATA[kept])
    assert lost == [[PAYLOAD, kept.start], [kept.stop, 2 * PAYLOAD if rest else None]]


@pytest.mark.parametrize(
    ("data", "status", "word"),
    [
        (CONTAINER, 0, "clean"),
        (CONTAINER + bytes(5000), 0, "clean"),
        (MENDABLE, 3, "repairable"),
        (HOPELESS, 4, "beyond_repair"),
        (DATA, 1, "unprotected"),
        (forged_frame(b"x", version=2), 1, "error"),
    ],
    ids=range(6),
)
def test_verify_goes_by_content(data, status, word):
    file("any name", data)
    found, [report] = run_json("verify", "any name")
    assert (found, report["status"]) == (status, word)
    assert run("verify", "-", stdin=data).returncode == status


def test_the_worst_status_of_several_files_wins():
    for name, data in (("a", CONTAINER), ("b", MENDABLE), ("c", DATA), ("d", HOPELESS)):
        file(name, data)
    assert [run("verify", *names).returncode for names in ("ab", "cba", "abcd")] == [3, 1, 4]


def test_the_map_shows_where_the_damage_lies():
    damaged = bytearray(overwritten(MENDABLE, 5 * FRAME + 16 * KIB, bytes(64 * KIB)))
    damaged[16 * KIB] ^= 1
    file("f.ecc", damaged)
    _, [report] = run_json("verify", "f.ecc", "--map")
    marks = {index: mark for index, mark in enumerate(report["map"]) if mark != "."}
    assert report["map_cell_bytes"] == 8 * KIB
    assert marks == {2: "b", 25: "R"} | dict.fromkeys(range(92, 100), "X")
    assert b"..b......................R..." in run("verify", "f.ecc", "--map").stdout


@pytest.mark.parametrize(
    "change",
    [
        lambda old: MENDABLE,
        lambda old: old[5000:],
        lambda old: old[:-5000],
        lambda old: old[:700_000] + b"slip" + old[700_000:],
        lambda old: old[:-9] + b"slip" + old[-9:],
        lambda old: old[4096:8192] + old[:4096] + old[8192:],
    ],
)
def test_repair_gives_the_container_back_byte_for_byte(change):
    path = file("f.ecc", CONTAINER)
    os.link(path, "link")
    before, damaged = path.stat(), rot(path, change)
    assert run("repair", "-", stdin=damaged).stdout == CONTAINER
    assert run("repair", "f.ecc").returncode == 0
    assert (Path("link").read_bytes(), path.stat().st_mtime_ns) == (CONTAINER, before.st_mtime_ns)
    assert sorted(os.listdir()) == ["f.ecc", "link"]


def test_repair_leaves_alone_what_it_cannot_mend_and_what_only_holds_a_container():
    file("f.ecc", HOPELESS)
    with tarfile.open("a.tar", "w") as tar:
        tar.add(file("inner.ecc", CONTAINER))
    before = Path("a.tar").read_bytes()
    assert (run("repair", "f.ecc").returncode, Path("f.ecc").read_bytes()) == (4, HOPELESS)
    assert (run("repair", "a.tar").returncode, Path("a.tar").read_bytes()) == (1, before)


def test_info_promises_a_run_that_is_survived_and_no_more():
    file("f.ecc", CONTAINER)
    _, [facts] = run_json("info", "f.ecc")
    assert (facts["payload_bytes"], facts["stored_bytes"]) == (MIB, len(CONTAINER))
    assert run_json("info", "-", stdin=CONTAINER)[1] == [facts | {"path": "-"}]
    assert (
        f"stretch of {facts['longest_run_bytes']:,} bytes".encode() in run("info", "f.ecc").stdout
    )
    at, length = len(CONTAINER) - 40 * KIB - 1, facts["longest_run_bytes"]
    assert eccstream.decode(overwritten(CONTAINER, at, random_bytes(length))) == DATA
    with pytest.raises(eccstream.DamageError):
        eccstream.decode(overwritten(CONTAINER, at - 2 * KIB, random_bytes(length + 2 * KIB)))


def test_damage_is_seeded_and_does_what_it_says():
    file("f.ecc", CONTAINER)
    _, [made] = run_json("damage", "f.ecc", "-o", "a", "--flips", "77", "--seed", "5")
    assert made["flipped_bits"] == eccstream.verify(Path("a").read_bytes()).corrected_bits == 77
    again, other = (
        run("damage", "f.ecc", "-o", "-", "--flips", "77", "--seed", s).stdout for s in "56"
    )
    assert again == Path("a").read_bytes() != other
    edited = run(
        "damage", "f.ecc", "-o", "-", "--zeros", "1K@0", "--cut", "10@end", "--cut", "5@2K"
    )
    assert edited.stdout == bytes(KIB) + CONTAINER[KIB : 2 * KIB] + CONTAINER[2 * KIB + 5 : -10]


@pytest.mark.parametrize(
    ("words", "status", "text"),
    [
        (["encode", "absent"], 1, "No such file"),
        (["encode", "."], 1, "is a folder"),
        (["encode", "f"], 1, "f.ecc: already exists; use -f"),
        (["encode", "f", "-o", "no/where"], 1, "no/where: No such file"),
        (["encode", "f", "-o", "f", "-f"], 2, "the same file"),
        (["encode", "f", "-o", "/dev/full"], 1, "No space left"),
        (["encode", "f", "--code", "hamming:8,4"], 2, "the nearest is hamming:7,4"),
        (["encode", "f", "--redundancy", "1"], 2, "ask for at least 2.6"),
        (["encode", "f", "--redundancy", "5", "--code", "rect:2x2"], 2, "give one of them"),
        (["encode", "f", "-f", "--span", "2G"], 2, "4 KiB to 1 GiB"),
        (["encode", "f", "--span", "big"], 2, "is not a size"),
        (["decode", "f"], 2, "name the output with -o"),
        (["decode", "f", "-o", "out"], 1, "not an eccstream container"),
        (["info", "f"], 1, "not an eccstream container"),
        (["damage", "f", "-o", "out"], 2, "no damage was asked for"),
        (["damage", "f", "-o", "out", "--run", "2M"], 2, "do not fit"),
        (["verify", "\x1b[31m\n"], 1, r"\x1b[31m\n: No such file"),
    ],
)
def test_errors_name_the_cause_and_lose_nothing(words, status, text):
    file("f", DATA), file("f.ecc", CONTAINER)
    done = run(*words)
    assert (done.returncode, text in done.stderr.decode()) == (status, True), done.stderr
    assert {p.name: p.read_bytes() for p in Path().iterdir()} == {"f": DATA, "f.ecc": CONTAINER}


def test_a_fifo_is_written_to_and_not_replaced():
    os.mkfifo("fifo")
    with subprocess.Popen(
        [ECCSTREAM, "decode", file("f.ecc", CONTAINER), "-qo", "fifo"]
    ) as process:
        assert Path("fifo").read_bytes() == DATA
    assert (process.returncode, stat.S_ISFIFO(os.stat("fifo").st_mode)) == (0, True)


@pytest.mark.parametrize("words", [["decode", "f.ecc", "-o", "-"], ["repair", "f.ecc", "-o", "-"]])
def test_a_closed_pipe_ends_it_quietly(words):
    file("f.ecc", CONTAINER * 4)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([ECCSTREAM, *words], **pipes) as process:
        process.stdout.read(10)
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", -signal.SIGPIPE)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_no_file(number):
    with subprocess.Popen(
        [ECCSTREAM, "encode", "-o", "out", "--span", "64K"],
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        process.stdin.write(bytes(4 * MIB))  # more than a pipe holds, so it is at work by now
        process.stdin.flush()
        process.send_signal(number)
        assert (process.wait(), process.stderr.read(), os.listdir()) == (-number, b"", [])


def test_binary_data_is_not_written_to_a_terminal():
    process, screen = on_a_terminal("encode", stream="stdout")
    with process, screen:
        assert (process.wait(), b"not written to a terminal" in process.stderr.read()) == (2, True)


def test_progress_shows_on_a_terminal_and_is_cleared():
    process, screen = on_a_terminal(
        "encode", "--span", "64K", stream="stderr", stdin=subprocess.PIPE
    )
    with process, screen:
        os.set_blocking(screen.fileno(), False)
        shown = b""
        for _ in range(20_000):
            process.stdin.write(DATA)
            if b"/s" in (shown := shown + (screen.read() or b"")):
                break
        process.stdin.close()
        process.wait()
        with suppress(OSError):
            shown += screen.read(1 << 16)
    assert b"iB/s\r\x1b[K-: protected" in shown


def test_version_and_help_start_without_numpy():
    assert run("--version").stdout == f"eccstream {eccstream.__version__}\n".encode()
    assert b"Examples:" in run("encode", "--help").stdout
    check = "import sys, eccstream.cli.app as a; a.build_app([]); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


def test_shell_completion():
    asking = {
        "_ECCSTREAM_COMPLETE": "complete_bash",
        "COMP_WORDS": "eccstream ver",
        "COMP_CWORD": "1",
    }
    assert run(env=os.environ | asking).stdout.split() == [b"verify"]


@pytest.mark.parametrize(
    ("data", "status"),
    [(DATA + eccstream.encode(b"hi"), 1), (MENDABLE + DATA, 1), (MENDABLE + bytes(9 * MIB), 0)],
    ids=["data before", "data after", "blank padding"],
)
def test_repair_drops_padding_but_no_data(data, status):
    path = file("f", data)
    assert run("verify", "f").returncode == (status or 3)
    assert (run("repair", "f").returncode, path.read_bytes()) == (
        status,
        data if status else CONTAINER,
    )


@pytest.mark.parametrize(
    ("line", "status", "output"),
    [
        ("echo kept > out; $0 decode f.ecc -o /dev/stdout >> out", 0, b"kept\n" + DATA),
        ("$0 decode f.ecc -o out 2>&-", 0, DATA),
        ("$0 decode absent.ecc -o - > out 2>&-", 1, b""),
        ("$0 verify f.ecc >&-", 1, None),
        ("{ $0 decode /dev/stdin; } < f.ecc > out", 0, DATA),
        ("{ $0 decode; cat; } < f.ecc > out", 0, DATA),
        ("head -c 9999 f.ecc > cut; $0 info cut", 4, None),
        ("head -c 100 f.ecc > cut; echo kept > out; $0 decode cut -fo out --salvage", 4, b"kept\n"),
    ],
    ids=range(8),
)
def test_in_a_shell(line, status, output):
    file("f.ecc", CONTAINER)
    done = subprocess.run(["sh", "-c", line, ECCSTREAM], capture_output=True)
    assert (done.returncode, b"Traceback" in done.stderr) == (status, False)
    assert (Path("out").read_bytes() if Path("out").exists() else None) == output
