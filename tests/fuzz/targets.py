"""What the fuzzer drives: each target takes any bytes, and only our own exceptions may escape.

Bytes choose the fields of sectors, descriptors and headers, and good CRCs and digests are put on
the result, so that the fuzzer gets past them.
"""

import io
import os
import tempfile
import zlib
from contextlib import suppress
from pathlib import Path

import eccstream
from eccstream import EccError, archive
from eccstream.checksums.formats import parse_list
from eccstream.codes import code_from_text, named_code
from eccstream.codes.spec import parse_spec
from eccstream.disk.ddrescue import parse_mapfile
from eccstream.disk.reading import no_progress, open_regular
from eccstream.errors import FormatError
from eccstream.net.oneway.collecting import Slicer
from eccstream.net.oneway.parcels import Parcel
from eccstream.parity.spread import Spread
from eccstream.repair.assess import Checking
from eccstream.repair.driver import verify_file
from eccstream.sets.manifest import Manifest
from eccstream.sidecar.examiner import SidecarExaminer
from eccstream.sidecar.layout import Layout
from eccstream.sidecar.writer import write_sidecar
from eccstream.stream.decoder import FrameDecoder
from eccstream.stream.descriptor import LAST, SIDECAR, Descriptor
from eccstream.stream.events import Verified
from eccstream.text import decode_text, parse_size
from eccstream_service.config import from_file
from tests.net.oneway.link import FarEnd, one_file, sectors_of, tree
from tests.net.resend import peer
from tests.sets.forge import payload_of_set, write_payload
from tests.stream.forge import forged_frame, sealed
from tests.support import random_bytes, write_old

CODES = ["secded:72,64", "hamming:3,1", "rect:2x3", "secded:8,4"]
SET_FILES = {"a": 3000, "d/b": 100, "d/e": 0}
FAST_FOLDER = "/dev/shm" if os.path.isdir("/dev/shm") else None
NAMES = [b"a", b"b", b"l", b"m", b"..", b"in"]
FIELD_BITS = {"version": 8, "flags": 8, "serial": 8, "length": 32, "offset": 64}


class Choices:
    """Draws numbers from the fuzzer's bytes, and zeros once they run out."""

    def __init__(self, data):
        self._data = io.BytesIO(data)

    def bytes(self, count):
        return self._data.read(count)

    def number(self, bits=8):
        return int.from_bytes(self.bytes(bits // 8), "little")

    def below(self, limit):
        return self.number(8 if limit <= 256 else 24) % limit


def wire(choices, *, compact):
    """A few frames with any fields, any labels, and damage."""
    data, previous = bytearray(), None
    for _ in range(1 + choices.below(4)):
        payload = random_bytes(choices.below(256) * (1 if compact else 9))
        fields = Descriptor.describe(payload, previous, choices.below(2))._asdict()
        for name in [name for name in FIELD_BITS if choices.below(16) == 15]:
            fields[name] = choices.number(FIELD_BITS[name])
        small = compact or choices.below(4) == 3
        frame = bytearray(forged_frame(payload, CODES[choices.below(4)], small, **fields))
        previous, size = Descriptor(**fields), 32 << (frame[1] & 7)
        if previous.offset > 1 << 63:
            previous = None
        for _ in range(choices.below(3)):
            where, mask = choices.below(min(60, size - 4)), choices.number()
            for at in range(0, len(frame), size)[choices.below(3) :: 1 + choices.below(3)]:
                frame[at + where] ^= mask
                frame[at : at + size] = sealed(frame[at : at + size])
        data += frame
    return harmed(choices, data)


def harmed(choices, data):
    data = bytearray(data)
    for _ in range(choices.below(5)):
        at, other = choices.below(len(data) + 1), choices.below(len(data) + 1)
        length = choices.below(256) << choices.below(6)
        fillers = [b"", bytes(length), data[other : other + length], choices.bytes(4)]
        data[at : at + length * choices.below(2)] = fillers[choices.below(4)]
    return bytes(data)


def container(data):
    choices = Choices(data)
    for stored in (wire(choices, compact=False), data):
        with suppress(EccError):
            for _ in FrameDecoder.for_salvage().run([memoryview(stored)]):
                pass
        with suppress(EccError), eccstream.open(io.BytesIO(stored)) as file:
            file.seek(choices.below(5000))
            file.read(100)
            file.seek(0, io.SEEK_END)


def network(data):
    choices = Choices(data)
    stream, decoder = wire(choices, compact=True), eccstream.Decoder(max_frame=1 << 20, live=True)
    with suppress(EccError):
        while stream:
            step = choices.below(256) * 4 or len(stream)
            decoder.feed(stream[:step])
            if choices.below(2):
                decoder.idle()
            stream = stream[step:]
        decoder.finish()


def resend(data):
    peer.fuzz(Choices(data))


def sidecar(data):
    choices = Choices(data)
    original = random_bytes(choices.below(256) * 40)
    spec = parse_spec([*CODES[:4], "bch:15,7", "bch:63,45"][choices.below(6)])
    layout = (Layout if spec.format == 1 else Spread)(spec, len(original), 64, 1 + choices.below(9))
    with tempfile.TemporaryDirectory() as folder:
        path, stored = write_old(Path(folder, "f"), original), Path(folder, "f.eccp")
        with open_regular(str(path)) as file:
            write_sidecar(file, str(stored), layout, no_progress)
        events = FrameDecoder(sidecar=True).run([memoryview(stored.read_bytes())])
        payload = bytearray().join(event.data for event in events if isinstance(event, Verified))
        for _ in range(choices.below(4)):
            spots = [choices.below(32), -1 - choices.below(32), choices.below(len(payload))]
            payload[spots[choices.below(3)]] = choices.number()
        frame = forged_frame(bytes(payload), compact=True, flags=LAST | SIDECAR)
        stored.write_bytes(harmed(choices, frame))
        write_old(path, harmed(choices, original))
        with suppress(EccError), open_regular(str(path)) as file:
            verify_file(file, SidecarExaminer(str(stored), checking=Checking(draw_map=True)))


def manifest(data):
    with suppress(EccError):
        listed = Manifest.unpack(zlib.compress(data, 0))
        paths = [listed.path(entry) for entry in range(1, len(listed))]
        assert len(set(paths)) == len(paths)
        assert not any({"", ".", ".."} & set(path.split("/")) for path in paths)
        assert Manifest.unpack(listed.pack()).pack() == listed.pack()


def folder_set(data):
    """A repair by a set with any list, header and body must write nothing outside its folder."""
    choices = Choices(data)
    with tempfile.TemporaryDirectory(dir=FAST_FOLDER) as outer:
        top, bait = Path(outer, "top"), write_old(Path(outer, "b"), b"bait")
        files = [write_old(top / name, random_bytes(size)) for name, size in SET_FILES.items()]
        (top / "l").symlink_to("..")
        archive.protect(top, set=True, code="bch:15,7")
        header, listed, body = payload_of_set(top / "parity.eccs")

        def changed(content):
            content = bytearray(content)
            for _ in range(choices.below(4)):
                content[choices.below(len(content)) if choices.below(2) else choices.below(48)] = (
                    choices.number()
                )
            return bytes(content)

        packed = zlib.compress(changed(zlib.decompress(listed.pack())), 0)
        write_payload(top / "parity.eccs", header, packed, body, changed)
        for path in [*files, top / "parity.eccs"]:
            write_old(path, harmed(choices, path.read_bytes()))
        if choices.below(2):
            files[choices.below(len(files))].unlink()
        archive.repair(top / "parity.eccs", force=bool(choices.below(2)))
        assert (sorted(os.listdir(outer)), bait.read_bytes()) == (["b", "top"], b"bait")


def parcel(data):
    """Parcels with any header and table must write nothing outside the folder, and replace none."""
    with suppress(EccError):
        Parcel.unpack(memoryview(data))
    choices = Choices(data)
    with tempfile.TemporaryDirectory(dir=FAST_FOLDER) as outer:
        far, bait = FarEnd(Path(outer, "in"), max_size=1 << 20), write_old(Path(outer, "b"), b"b")
        mine = write_old(far.folder / "m", b"mine")
        (far.folder / "l").symlink_to("..")
        for _ in range(1 + choices.below(4)):
            name = b"/".join(NAMES[choices.below(len(NAMES))] for _ in range(1 + choices.below(3)))
            payload = one_file(name, b"data")._replace(send=bytes(8), entries=3).pack()
            header, table = bytearray(payload[:20]), bytearray(zlib.decompress(payload[24:-4]))
            for _ in range(choices.below(5)):
                part = table if choices.below(4) else header
                part[choices.below(len(part))] = choices.number()
            packed = zlib.compress(table)
            payload = header + len(packed).to_bytes(4, "little") + packed + b"data"
            with suppress(FormatError):
                far.receiver.take(Parcel.unpack(memoryview(payload)), far.now)
            far.wait(choices.below(2) * 40)
        far.close()
        assert sorted(os.listdir(outer)) == ["b", "in"]
        assert (bait.read_bytes(), mine.read_bytes()) == (b"b", b"mine")


def one_way_line(data):
    choices = Choices(data)
    sent = b"".join(sectors_of([one_file(b"name", random_bytes(choices.below(256) * 20))]))
    line = harmed(choices, sent * 2) + wire(choices, compact=False)
    with tempfile.TemporaryDirectory(dir=FAST_FOLDER) as folder:
        far = FarEnd(Path(folder))
        far.hear(Slicer().sectors(line))
        far.close()
        assert all(
            content == random_bytes(len(content)) for content, _ in tree(far.folder).values()
        )


def spec(data):
    text = os.fsdecode(data)
    for parse in (parse_spec, parse_size, named_code, lambda name: named_code(name, q=3)):
        with suppress(EccError):
            parse(text)


def matrix(data):
    for kind, q in (("generator", 2), ("check", 3), ("generator", 13)):
        with suppress(EccError):
            code_from_text(data, kind, q=q)


def mapfile(data):
    with suppress(EccError):
        parse_mapfile(decode_text(data))


def checksums(data):
    with suppress(EccError):
        assert all(entry.name and "\0" not in entry.name for entry in parse_list(data))


def config(data):
    with tempfile.NamedTemporaryFile() as file, suppress(EccError):
        file.write(data)
        file.flush()
        from_file(Path(file.name), {})


def small_list():
    listed = Manifest(["*.tmp"], "home")
    for parent, name, kind in (0, "", 0), (0, "d", 0), (1, "f", 1), (0, "l", 2):
        listed.add(parent, name, kind, 0o755, 9 * (kind == 1), 10**18)
    listed.targets[3] = "d/f"
    return zlib.decompress(listed.pack())


CONFIG = b"""metrics = "127.0.0.1:9100"
log_format = "json"
[[listener]]
role = "wrap"
listen = "[::1]:7000"
connect = "unix:/run/link"
code = "rect:8x8"
allow = ["10.0.0.0/8"]
max_frame = "4MiB"
idle_timeout = 2.5
"""
# Each target, and inputs to start from.
TARGETS = {
    container: [b"", random_bytes(64)],
    network: [b"", random_bytes(64)],
    resend: [b"", random_bytes(64), bytes([0, 4, 0, 7, 9, 0, 8, 1, 65, 10, 0, 7, 1, 8, 0, 99])],
    sidecar: [b"", random_bytes(64)],
    manifest: [small_list()],
    folder_set: [b"", random_bytes(64)],
    parcel: [b"", random_bytes(64), one_file(b"a/b")._replace(send=bytes(8)).pack()],
    one_way_line: [b"", random_bytes(64)],
    spec: [b"secded:72,64", b"rect:2x3", b"repeat:3", b"parity:4", b"positional:7,4", b"1.5MiB"],
    matrix: [b"G = [1 0 1 1; 0 1 1 0];", b"title\n# note\n[[1, 0, 1],\n [0, 1, 1]]", b"101\n011"],
    mapfile: [b"# map\n0x0 + 1\n0x0 0x1000 +\n0x1000 512 -\n011000 4096 ?\n"],
    checksums: [
        b"0" * 32 + b"  a\n\\" + b"f" * 64 + b" *b\\nc\r\n",
        b"SHA1 (a) = " + b"0" * 40,
        b"PAR2\0PKT"
        + (124).to_bytes(8, "little")
        + bytes(32)
        + b"PAR 2.0\0FileDesc"
        + bytes(56)
        + b"name",
    ],
    config: [CONFIG],
}
