"""Reads eccstream's files, and rebuilds bad sectors from their parity. It follows format.md.

    python3 decoder.py CONTAINER > PAYLOAD
    python3 decoder.py FILE SIDECAR [NEW-FILE]
    python3 decoder.py FOLDER SET-OR-PART [NEW-FOLDER]

Without a third name it only checks. With one it writes a mended copy there, and changes nothing
else. It needs only Python's standard library. That has no XXH3, so it goes by the CRCs and the
parity, and computes no digest. A sector with one flipped bit counts as lost.
"""

import mmap
import os
import shutil
import struct
import sys
import zlib
from bisect import bisect_right
from collections import namedtuple
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from io import BytesIO
from itertools import accumulate
from pathlib import Path

Label = namedtuple("Label", "mark size code data_sectors padded serial tag place")
Frame = namedtuple("Frame", "flags serial offset link root digest payload")
Entry = namedtuple("Entry", "path kind mode size nanoseconds target")
Data = bytes | mmap.mmap
Stripe = tuple[list[tuple[int, int]], list[int]]
"""Its data sectors as (shard, number), and where its parity sectors lie in the body."""

LABEL_BITS = (8, 3, 13, 21, 1, 4, 24, 22)
POLYNOMIALS = dict(enumerate((0x7, 0xB, 0x13, 0x25, 0x43, 0x83, 0x11D, 0x211, 0x409, 0x805), 2))
LAST, SIDECAR = 1, 2
BCH = 3
FOLDER, FILE, LINK = range(3)


def require(condition: object, complaint: str) -> None:
    if not condition:
        raise ValueError(complaint)


def ceil(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)


def number(data: bytes) -> int:
    return int.from_bytes(data, "little")


def shift(code: int, shard: int) -> int:
    """Parity: by how many columns a shard is rotated, before that is taken modulo the stripes."""
    x = shard + 1
    for _ in range(3):
        x = x * 0x9E3779B1 % 2**32
        x ^= x >> 16
    return x if code % 8 == BCH else 0


def cyclic_rows(k: int, polynomial: int) -> list[list[int]]:
    """Codes: column j is x^(n-1-j) mod the polynomial, highest coefficient first."""
    r, powers = polynomial.bit_length() - 1, [1]
    while len(powers) < k + r:
        power = powers[-1] << 1
        powers.append(power ^ polynomial if power >> r else power)
    return [[powers[k + r - 1 - j] >> (r - 1 - i) & 1 for j in range(k)] for i in range(r)]


def bch_generator(h: int, t: int) -> int:
    """Codes: the product of (x + a^e) over the exponents e of its roots."""
    order, powers = 2**h - 1, [1]
    while len(powers) < order:
        powers.append(min(powers[-1] << 1, powers[-1] << 1 ^ POLYNOMIALS[h]))
    log = {element: e for e, element in enumerate(powers)}
    roots = {i * 2**doublings % order for i in range(1, 2 * t + 1) for doublings in range(h)}
    require(0 < 2 * t < order and 2 * t + 1 not in roots, "written by a newer program")
    coefficients = [1]
    for e in roots:
        scaled = [c and powers[(log[c] + e) % order] for c in coefficients]
        coefficients = [a ^ b for a, b in zip([0, *coefficients], [*scaled, 0], strict=True)]
    return sum(c << i for i, c in enumerate(coefficients))


@cache
def check_matrix(code: int) -> tuple[int, list[list[int]]]:
    """Codes: k, and the r rows of the check matrix without its closing identity."""
    family, m = code % 8, code // 8
    if family == BCH:
        n, t = m % 1024, m // 1024
        require(n >= 4 and t < 64, "written by a newer program")
        g = bch_generator(n.bit_length(), t)
        k = n - (g.bit_length() - 1)
        require(k >= 1, "written by a newer program")
        return k, cyclic_rows(k, g)
    require(family <= 2 and m < 1024, "written by a newer program")
    if family == 2:
        height, width = m // 32 + 1, m % 32 + 1
        k = height * width
        ones = [(j // width, height + j % width, height + width) for j in range(k)]
        return k, [[int(i in ones[j]) for j in range(k)] for i in range(height + width + 1)]
    k = m + 1
    h = min(h for h in POLYNOMIALS if 2**h >= k + h + 1)
    g = POLYNOMIALS[h]
    if family == 1 and k + h + 1 < 2**h:
        return k, cyclic_rows(k, g << 1 ^ g)
    rows = cyclic_rows(k, g)
    if family == 1:
        rows.append([1 - sum(column) % 2 for column in zip(*rows, strict=True)])
    return k, rows


@cache
def checks_of(code: int) -> list[list[int]]:
    """Codes: for each shard, the rows in which its column of the check matrix has a 1."""
    k, rows = check_matrix(code)
    data = [[i for i, row in enumerate(rows) if row[j]] for j in range(k)]
    return data + [[i] for i in range(len(rows))]


def solve(code: int, known: dict[int, int], lost: list[int]) -> dict[int, int]:
    """Parity: the bodies of a stripe's lost shards, from those that are known, all as numbers.

    Each check says that some bodies XOR to zero. So it is an equation between the lost ones, a bit
    for each, and the XOR of the known ones. Elimination leaves one lost body in each equation.
    """
    checks, equations = checks_of(code), [[0, 0] for _ in check_matrix(code)[1]]
    for shard, body in known.items():
        for i in checks[shard]:
            equations[i][1] ^= body
    for shard in lost:
        for i in checks[shard]:
            equations[i][0] |= 1 << shard
    solved: dict[int, list[int]] = {}
    for shard in lost:
        holders = [equation for equation in equations if equation[0] >> shard & 1]
        require(holders, "too much is lost to rebuild it")
        equations.remove(pivot := holders[0])
        for other in [*equations, *solved.values()]:
            if other[0] >> shard & 1:
                other[:] = other[0] ^ pivot[0], other[1] ^ pivot[1]
        solved[shard] = pivot
    require(not any(total for _, total in equations), "wrong parity")
    return {shard: total for shard, (_, total) in solved.items()}


def read_sector(data: Data, at: int) -> tuple[Label, bytes] | None:
    """Sectors: the label and the body, or None if no sound sector begins here."""
    bits, fields = number(data[at : at + 12]), []
    for width in LABEL_BITS:
        fields.append(bits % (1 << width))
        bits >>= width
    label = Label(*fields)
    if label.code % 8 == BCH:
        label = label._replace(code=label.code | label.tag >> 18 << 13, tag=label.tag % 2**18)
    sector = data[at : at + (32 << label.size)]
    if label.mark != 0xEC or label.size > 5 or len(sector) != 32 << label.size:
        return None
    return (label, sector[12:-4]) if zlib.crc32(sector[:-4]) == number(sector[-4:]) else None


def find_frames(data: Data) -> Iterator[tuple[Label, dict[int, bytes]]]:
    """Reading damaged data: each frame's label, and its sound sectors by place, wherever they are.

    Sectors of another frame that lie between two of one frame are passed over.
    """
    found: list[tuple[Label, dict[int, bytes]]] = []
    at = 0
    while (at := data.find(b"\xec", at)) >= 0:
        if not (sector := read_sector(data, at)):
            at += 1
            continue
        label, place = sector[0]._replace(place=0), sector[0].place
        for age, (earlier, bodies) in enumerate(found):
            if earlier == label and next(reversed(bodies)) < place:
                del found[age + 1 :]
                break
        else:
            if len(found) == 2:
                yield found.pop(0)
            found.append((label, {}))
        found[-1][1][place] = sector[1]
        at += 32 << label.size
    yield from found


def read_frame(label: Label, sound: dict[int, bytes]) -> Frame:
    """The data of a frame."""
    size, count, (k, rows) = 32 << label.size, label.data_sectors, check_matrix(label.code)
    require(len(sound) >= count, "too much is lost to rebuild it")
    stripes = ceil(count, k)
    key = (label.tag * 0x9E3779B1 % 2**32 | 0x01010101).to_bytes(4, "little")
    mask = number(key * (size // 4 - 4))
    bodies = {place: number(body) ^ mask for place, body in sound.items()}
    shifts, absent = [shift(label.code, j) for j in range(k + len(rows))], k * stripes - count
    for stripe in range(stripes):
        places = [j * stripes + (stripe - x) % stripes - absent for j, x in enumerate(shifts)]
        known = {j: bodies[place] for j, place in enumerate(places) if place in sound}
        lost = [j for j, place in enumerate(places) if place >= 0 and place not in sound]
        bodies.update((places[j], body) for j, body in solve(label.code, known, lost).items())

    plain = b"".join(bodies[place].to_bytes(size - 16, "little") for place in range(count))
    descriptor, rest = plain[:48], plain[48:]
    if size == 1024:
        require(rest[-48:] == descriptor, "the two descriptors differ")
        rest = rest[:-48]
    version, flags, serial, length, offset, link, root, digest = struct.unpack(
        "<BBxBIQ8s8s16s", descriptor
    )
    require(version == 1 and flags <= LAST | SIDECAR, "written by a newer program")
    tag = number(digest[:3]) % 2 ** (18 if label.code % 8 == BCH else 24)
    require((serial, tag) == (label.serial, label.tag), "labels of another frame")
    require(0 <= len(rest) - length < size - 16 and (length or flags & LAST), "wrong length")
    require(not any(rest[length:]) and label.padded == (len(rest) > length), "wrong padding")
    return Frame(flags, serial, offset, link, root, digest, rest[:length])


def payloads(data: Data, kind: int = 0) -> Iterator[bytes]:
    """Frame by frame, of one or more containers; or with kind=SIDECAR, of a sidecar or a set."""
    opening = expected = (0, 0, bytes(8), bytes(8))
    frame = None
    for found in find_frames(data):
        frame = read_frame(*found)
        require(frame[1:5] == expected, "a frame is out of sequence")
        require(frame.flags & SIDECAR == kind, "a container and a sidecar were mixed up")
        yield frame.payload
        link, offset = frame.digest[:8], frame.offset + len(frame.payload)
        after = (frame.serial + 1) % 16, offset, link, frame.root if frame.offset else link
        expected = opening if frame.flags & LAST else after
    require(frame, "no sector was found")
    require(expected == opening, "the end is missing")


def decode(data: Data, kind: int = 0) -> bytes:
    return b"".join(payloads(data, kind))


class Files:
    """Sidecars: files end to end, each padded to whole sectors. What is unreadable is zeros."""

    def __init__(self, files: Sequence[tuple[Path, int]], sector_size: int) -> None:
        self.files, self.sector_size = files, sector_size
        self.firsts = list(accumulate((ceil(size, sector_size) for _, size in files), initial=0))

    def locate(self, sector: int) -> tuple[Path, int, int]:
        """A sector's file, its offset there, and its length without padding."""
        member = bisect_right(self.firsts, sector) - 1
        (path, size), offset = self.files[member], (sector - self.firsts[member]) * self.sector_size
        return path, offset, min(self.sector_size, size - offset)

    def read(self, sector: int) -> bytes:
        path, offset, length = self.locate(sector)
        try:
            with path.open("rb", buffering=0) as file:
                file.seek(offset)
                return file.read(length).ljust(self.sector_size, b"\0")
        except OSError:
            return bytes(self.sector_size)

    def write(self, sector: int, content: bytes) -> None:
        path, offset, length = self.locate(sector)
        with path.open("r+b") as file:
            file.seek(offset)
            file.write(content[:length])

    def crc(self, sector: bytes) -> bytes:
        turn = (self.sector_size // 80 * 32 + 25) % self.sector_size
        return struct.pack("<I", zlib.crc32(sector[turn:] + sector[:turn]))

    def copy_to(self, paths: Sequence[Path]) -> "Files":
        copy = Files(
            [(new, size) for new, (_, size) in zip(paths, self.files, strict=True)],
            self.sector_size,
        )
        for (old, size), new in zip(self.files, paths, strict=True):
            with new.open("xb") as output:
                with suppress(OSError), old.open("rb") as source:
                    shutil.copyfileobj(source, output)
                output.truncate(size)
        return copy


def layout_1(header: bytes, body: bytes) -> tuple[int, list[Stripe], bytes]:
    """Sidecars of format 1: the code, the stripes, and the table in the order of the file."""
    code, size, band_limit, file_size = struct.unpack_from("<HHIQ", header)
    require(code % 8 != BCH and code < 0x2000, "written by a newer program")
    count, (k, rows) = ceil(file_size, size), check_matrix(code)
    total = ceil(count, k)
    bands, absent = ceil(total, band_limit), k * total - count
    at, digests, stripes, table = 0, b"", list[Stripe](), bytearray(4 * count)
    for b in range(bands):
        band = range(b * total // bands, (b + 1) * total // bands)
        digests, at = digests + body[at : at + 16], at + 16
        for n in (j * total + column - absent for j in range(k) for column in band):
            if n >= 0:
                table[4 * n : 4 * n + 4], at = body[at : at + 4], at + 4
        for i, column in enumerate(band):
            cells = [(j, n) for j in range(k) if (n := j * total + column - absent) >= 0]
            stripes.append((cells, [at + (c * len(band) + i) * size for c in range(len(rows))]))
        at += len(rows) * len(band) * size
    require(body[at:] == digests, "the two lists of digests differ")
    return code, stripes, bytes(table)


def layout_2(geometry: bytes, body: bytes) -> tuple[int, Iterator[Stripe], bytes]:
    """Sidecars of format 2, and sets: the same, from the code, sector size, width and size."""
    code, size, width, file_size = struct.unpack("<IHHQ", geometry)
    require(code % 8 == BCH, "written by a newer program")
    count, (k, rows) = ceil(file_size, size), check_matrix(code)
    bands = ceil(count, k * width)
    slabs_in_piece = ceil(65536, width * size) if bands == 1 else 1
    slabs: list[list[tuple[int, int]]] = [[] for _ in range(bands)]
    for c in range(ceil(count, width)):
        rotation = shift(code, c // bands) % (bands * width)
        slabs[(c + rotation // width) % bands].append((c, rotation))
    at, digests, starts = 0, {}, []
    for band in slabs:
        for piece in sorted({c // slabs_in_piece for c, _ in band}):
            digests[piece], at = body[at : at + 16], at + 16
        starts.append(at)
        at += len(rows) * width * size
    spares = b"".join(digests[piece] for piece in sorted(digests))
    require(body[at : len(body) - 4 * count] == spares, "the two lists of digests differ")

    def stripes() -> Iterator[Stripe]:
        for band, start in zip(slabs, starts, strict=True):
            for stripe in range(width):
                cells = [(c // bands, c * width + (stripe - turn) % width) for c, turn in band]
                parity = [start + (check * width + stripe) * size for check in range(len(rows))]
                yield [cell for cell in cells if cell[1] < count], parity

    return code, stripes(), body[len(body) - 4 * count :]


def check_files(
    files: Files, body: bytes, layout: tuple[int, Iterable[Stripe], bytes], mend: bool
) -> None:
    """Compare all sectors with the table and the parity, and on request rebuild the bad ones."""
    (code, stripes, table), size = layout, files.sector_size
    for path, length in files.files:
        require(path.stat().st_size == length, f"{path} has another size")
    k, wrong = check_matrix(code)[0], set[Path]()
    for cells, parity in stripes:
        known = {k + i: number(body[at : at + size]) for i, at in enumerate(parity)}
        lost = {}
        for shard, n in cells:
            if files.crc(sector := files.read(n)) == table[4 * n : 4 * n + 4]:
                known[shard] = number(sector)
            else:
                require(mend, f"{files.locate(n)[0]} differs from its CRC table")
                lost[shard] = n
        try:
            for shard, value in solve(code, known, list(lost)).items():
                files.write(lost[shard], value.to_bytes(size, "little"))
        except ValueError:
            require(lost, "the data differs from its parity")
            wrong.update(files.locate(n)[0] for n in lost.values())
    names = "".join(f"\n{str(path)!r}" for path in sorted(wrong))
    require(not wrong, f"too much is lost to rebuild these, which are still wrong:{names}")


def check_file(path: Path, sidecar: Data, output: Path | None = None) -> None:
    """Sidecars."""
    payload = decode(sidecar, SIDECAR)
    header, start = payload[:32], 32 + number(payload[30:32])
    require(payload.endswith(payload[32:start] + header), "the end of the sidecar differs")
    body, long = payload[start:-start], number(header[:2]) == 0x2002
    layout = layout_2(header[2:18], body) if long else layout_1(header, body)
    sector_size, size = struct.unpack_from("<6xH2xQ" if long else "<2xH4xQ", header)
    files = Files([(path, size)], sector_size)
    check_files(files.copy_to([output]) if output else files, body, layout, bool(output))


def read_list(packed: bytes) -> list[Entry]:
    """Sets: the list of members."""
    plain = BytesIO(zlib.decompress(packed))

    def column(code: str, length: int) -> tuple[int, ...]:
        return struct.unpack(f"<{length}{code}", plain.read(length * struct.calcsize(f"<{code}")))

    count, patterns = column("I", 2)
    parents, kinds, modes, sizes, seconds, nanoseconds = (column(code, count) for code in "IBHQqI")
    texts = [plain.read(n) for n in column("H", count + kinds.count(LINK) + 1 + patterns)]
    require(len(plain.read()) == 16 * kinds.count(FILE), "the list has another length")
    entries, targets = list[Entry](), iter(texts[count:])
    for n, name in enumerate(texts[:count]):
        plain_name = name not in (b"", b".", b"..") and os.path.basename(name) == name
        require(n == 0 or (plain_name and kinds[parents[n]] == FOLDER), "a path leads out")
        path = os.path.join(entries[parents[n]].path, name) if n else b""
        time = seconds[n] * 10**9 + nanoseconds[n]
        target = next(targets) if kinds[n] == LINK else None
        entries.append(Entry(path, kinds[n], modes[n] & 0o1777, sizes[n], time, target))
    return entries


def check_folder(folder: Path, stored: Data, output: Path | None = None) -> list[Entry]:
    """Sets, and the parts of a guarded folder. Returns the entries."""
    payload = decode(stored, SIDECAR)
    header, start = payload[:48], 48 + number(payload[12:16])
    require(header[:8] == b"\xff\xff\xff\xffset\0", "not a set")
    require(number(header[8:10]) in (1, 2), "written by a newer program")
    require(payload.endswith(payload[48:start] + header), "the end of the set differs")
    entries, body = read_list(payload[48:start]), payload[start:-start]
    members = [(os.fsdecode(entry.path), entry.size) for entry in entries if entry.kind == FILE]
    files = Files([(folder / name, size) for name, size in members], number(header[36:38]))
    if output:
        # Each of these fails if its name is taken, and links come last, so none is ever followed.
        for entry in (entry for entry in entries if entry.kind == FOLDER):
            (output / os.fsdecode(entry.path)).mkdir(entry.mode | 0o700)
        files = files.copy_to([output / name for name, _ in members])
    check_files(files, body, layout_2(header[32:], body), bool(output))
    for entry in entries if output else ():
        path = Path(output or "", os.fsdecode(entry.path))
        if entry.kind == FILE:
            path.chmod(entry.mode)
            os.utime(path, ns=(entry.nanoseconds, entry.nanoseconds))
        elif entry.kind == LINK:
            path.symlink_to(os.fsdecode(entry.target))
    return entries


def main(paths: list[Path]) -> None:
    require(1 <= len(paths) <= 3, __doc__)
    with paths[min(1, len(paths) - 1)].open("rb") as file:
        stored = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    if len(paths) == 1:
        sys.stdout.buffer.writelines(payloads(stored))
    elif next(payloads(stored, SIDECAR)).startswith(b"\xff\xff\xff\xff"):
        check_folder(paths[0], stored, *paths[2:])
    else:
        check_file(paths[0], stored, *paths[2:])


if __name__ == "__main__":
    try:
        main([Path(argument) for argument in sys.argv[1:]])
    except (OSError, ValueError, struct.error, zlib.error) as error:
        sys.exit(str(error))
