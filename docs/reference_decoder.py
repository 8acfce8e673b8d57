"""Reads undamaged files of formats 1 and 2. It follows format.md, and mends nothing.

    python reference_decoder.py CONTAINER > PAYLOAD
    python reference_decoder.py FILE SIDECAR
    python reference_decoder.py FOLDER SET

The standard library has no XXH3, so digests are compared with each other but never computed.
"""

import os
import struct
import sys
import zlib
from collections import namedtuple
from functools import cache
from io import BytesIO
from pathlib import Path

Label = namedtuple("Label", "mark size code data_sectors padded serial tag place")
Frame = namedtuple("Frame", "flags serial offset link root digest payload end")
LABEL_BITS = (8, 3, 13, 21, 1, 4, 24, 22)
POLYNOMIALS = dict(enumerate((0x7, 0xB, 0x13, 0x25, 0x43, 0x83, 0x11D, 0x211, 0x409, 0x805), 2))
LAST, SIDECAR = 1, 2
BCH = 3
FOLDER, FILE, LINK = range(3)


def require(condition, complaint):
    if not condition:
        raise ValueError(complaint)


def ceil(dividend, divisor):
    return -(-dividend // divisor)


def number(data):
    return int.from_bytes(data, "little")


def read_sector(data, at):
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


def read_frame(data, at):
    """The data of a frame."""
    first = read_sector(data, at)
    require(first, f"no sector at byte {at}")
    label, size = first[0], 32 << first[0].size
    k, rows = check_matrix(label.code)
    count = label.data_sectors
    stripes = ceil(count, k)
    key = (label.tag * 0x9E3779B1 % 2**32 | 0x01010101).to_bytes(4, "little")
    mask, bodies = number(key * (size // 4 - 4)), []
    for place in range(count + len(rows) * stripes):
        sector = read_sector(data, at + place * size)
        require(sector, f"no sector at byte {at + place * size}")
        require(sector[0] == label._replace(place=place), "a sector is out of place")
        bodies.append((number(sector[1]) ^ mask).to_bytes(size - 16, "little"))
    require(bodies[count:] == parity(bodies[:count], label.code, range(stripes)), "wrong parity")

    plain = b"".join(bodies[:count])
    descriptor, rest = plain[:48], plain[48:]
    if size == 1024:
        require(rest[-48:] == descriptor, "the two descriptors differ")
        rest = rest[:-48]
    version, flags, serial, length, *chain, digest = struct.unpack("<BBxBIQ8s8s16s", descriptor)
    require(version == 1 and flags <= LAST | SIDECAR, "written by a newer program")
    tag = number(digest[:3]) % 2 ** (18 if label.code % 8 == BCH else 24)
    require((serial, tag) == (label.serial, label.tag), "labels of another frame")
    require(0 <= len(rest) - length < size - 16 and (length or flags & LAST), "wrong length")
    require(not any(rest[length:]) and label.padded == (len(rest) > length), "wrong padding")
    return Frame(flags, serial, *chain, digest, rest[:length], at + len(bodies) * size)


def decode(data, kind=0):
    """The joined payloads of one or more containers, or with kind=SIDECAR of a sidecar."""
    payloads, at = [], 0
    while True:
        serial, offset, link, root, last = 0, 0, bytes(8), bytes(8), False
        while not last:
            frame = read_frame(data, at)
            require(frame[1:5] == (serial, offset, link, root), "a frame is out of sequence")
            require(frame.flags & SIDECAR == kind, "a container and a sidecar were mixed up")
            payloads.append(frame.payload)
            link, root = frame.digest[:8], root if offset else frame.digest[:8]
            serial, offset = (serial + 1) % 16, offset + len(frame.payload)
            at, last = frame.end, frame.flags & LAST
        while at < len(data) and not read_sector(data, at):
            at += 1
        if at == len(data):
            return b"".join(payloads)


def band_sectors(data_sectors, k, band):
    """Parity: each stored data sector in a range of columns, as (shard, column, body)."""
    stripes = ceil(len(data_sectors), k)
    absent = k * stripes - len(data_sectors)
    cells = ((shard, stripe, shard * stripes + stripe) for shard in range(k) for stripe in band)
    return [(j, stripe, data_sectors[cell - absent]) for j, stripe, cell in cells if cell >= absent]


def shift(code, shard):
    """Parity: by how many columns a shard is rotated, before that is taken modulo the stripes."""
    x = shard + 1
    for _ in range(3):
        x = x * 0x9E3779B1 % 2**32
        x ^= x >> 16
    return x if code % 8 == BCH else 0


def parity(data_sectors, code, band):
    """Parity: the parity bodies of a range of stripes, shard after shard.

    With a BCH code the range must be all the stripes.
    """
    k, rows = check_matrix(code)
    stripes = ceil(len(data_sectors), k)
    sums = {(i, stripe): 0 for i in range(len(rows)) for stripe in band}
    for j, column, body in band_sectors(data_sectors, k, band):
        value, stripe = number(body), (column + shift(code, j)) % stripes
        for i, row in enumerate(rows):
            sums[i, stripe] ^= value * row[j]
    stored = (sums[i, (column + shift(code, k + i)) % stripes] for i, column in sums)
    return [total.to_bytes(len(data_sectors[0]), "little") for total in stored]


def cyclic_rows(k, polynomial):
    """Codes: column j is x^(n-1-j) mod the polynomial, highest coefficient first."""
    r, powers = polynomial.bit_length() - 1, [1]
    while len(powers) < k + r:
        power = powers[-1] << 1
        powers.append(power ^ polynomial if power >> r else power)
    return [[powers[k + r - 1 - j] >> (r - 1 - i) & 1 for j in range(k)] for i in range(r)]


def bch_generator(h, t):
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
def check_matrix(code):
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


def cut(data, size):
    """Sidecars: the file's sectors, and the turned CRC of each."""
    sectors = [data[at : at + size].ljust(size, b"\0") for at in range(0, len(data), size)]
    turn = (size // 80 * 32 + 25) % size
    return sectors, [struct.pack("<I", zlib.crc32(s[turn:] + s[:turn])) for s in sectors]


def expect(body, at, parts, complaint):
    """The position after these parts, which must come next."""
    expected = b"".join(parts)
    require(body.startswith(expected, at), complaint)
    return at + len(expected)


def check_body_1(data, header, body):
    """Sidecars of format 1."""
    code, size, band_limit, file_size = struct.unpack_from("<HHIQ", header)
    require(code % 8 != BCH and code < 0x2000, "written by a newer program")
    require(len(data) == file_size, "the file has another size")
    sectors, crcs = cut(data, size)
    k, _ = check_matrix(code)
    stripes = ceil(len(sectors), k)
    bands, at, digests = ceil(stripes, band_limit), 0, b""
    for b in range(bands):
        band = range(b * stripes // bands, (b + 1) * stripes // bands)
        digests += body[at : at + 16]
        table = [crc for *_, crc in band_sectors(crcs, k, band)]
        at = expect(body, at + 16, table, f"band {b} differs from its CRC table")
        at = expect(body, at, parity(sectors, code, band), f"band {b} differs from its parity")
    require(body[at:] == digests, "the end of the sidecar differs")
    return bands


def check_body_2(data, layout, body):
    """Sidecars of format 2. `layout` is the header's code, sector size, width and file size."""
    code, size, width, file_size = struct.unpack("<IHHQ", layout)
    require(code % 8 == BCH, "written by a newer program")
    require(len(data) == file_size, "the file has another size")
    sectors, crcs = cut(data, size)
    k, rows = check_matrix(code)
    bands = ceil(len(sectors), k * width)
    slabs_in_piece = ceil(65536, width * size) if bands == 1 else 1
    sums = [[[0] * width for _ in rows] for _ in range(bands)]
    band_of_piece = {}
    for place, sector in enumerate(sectors):
        c, i = divmod(place, width)
        j = c // bands
        rotation = shift(code, j) % (bands * width)
        band = band_of_piece[c // slabs_in_piece] = (c + rotation // width) % bands
        value = number(sector)
        for check, row in zip(sums[band], rows, strict=True):
            check[(i + rotation) % width] ^= value * row[j]
    at, digests = 0, {}
    for b in range(bands):
        for piece in (piece for piece, band in band_of_piece.items() if band == b):
            digests[piece], at = body[at : at + 16], at + 16
        stored = [total.to_bytes(size, "little") for check in sums[b] for total in check]
        at = expect(body, at, stored, f"band {b} differs from its parity")
    at = expect(body, at, map(digests.get, sorted(digests)), "the two lists of digests differ")
    require(body[at:] == b"".join(crcs), "the file differs from its CRC table")
    return bands


def check_file(data, sidecar):
    """Sidecars: check a file against the CRC table and the parity. Returns the number of bands."""
    payload = decode(sidecar, SIDECAR)
    header, start = payload[:32], 32 + number(payload[30:32])
    require(payload.endswith(payload[32:start] + header), "the end of the sidecar differs")
    if number(header[:2]) == 0x2002:
        return check_body_2(data, header[2:18], payload[start:-start])
    return check_body_1(data, header, payload[start:-start])


def read_list(packed):
    """Sets: each entry as (path, kind, mode, size, nanoseconds since 1970, target of a link)."""
    plain = BytesIO(zlib.decompress(packed))

    def column(code, length):
        return struct.unpack(f"<{length}{code}", plain.read(length * struct.calcsize(f"<{code}")))

    count, patterns = column("I", 2)
    parents, kinds, modes, sizes, seconds, nanoseconds = (column(code, count) for code in "IBHQqI")
    texts = [plain.read(n) for n in column("H", count + kinds.count(LINK) + 1 + patterns)]
    require(len(plain.read()) == 16 * kinds.count(FILE), "the list has another length")
    entries, targets = [], iter(texts[count:])
    for n, name in enumerate(texts[:count]):
        plain_name = b"/" not in name and name not in (b"", b".", b"..")
        require(n == 0 or (plain_name and kinds[parents[n]] == FOLDER), "a path leads out")
        path = os.path.join(entries[parents[n]][0], name) if n else b""
        time, target = (
            seconds[n] * 10**9 + nanoseconds[n],
            next(targets) if kinds[n] == LINK else None,
        )
        entries.append((path, kinds[n], modes[n] & 0o1777, sizes[n], time, target))
    return entries


def check_folder(folder, stored):
    """Sets: check a folder's files against the CRC table and the parity. Returns the entries."""
    payload = decode(stored, SIDECAR)
    header, start = payload[:48], 48 + number(payload[12:16])
    require(header[:8] == b"\xff\xff\xff\xffset\0", "not a set")
    require(number(header[8:10]) == 1, "written by a newer program")
    require(payload.endswith(payload[48:start] + header), "the end of the set differs")
    entries, sector_size, data = read_list(payload[48:start]), number(header[36:38]), bytearray()
    for path, kind, _, size, *_ in entries:
        if kind == FILE:
            content = Path(folder, os.fsdecode(path)).read_bytes()
            require(len(content) == size, f"{path} has another size")
            data += content + bytes(-size % sector_size)
    check_body_2(bytes(data), header[32:], payload[start:-start])
    return entries


def main(paths):
    require(len(paths) in (1, 2), __doc__)
    if len(paths) == 2 and Path(paths[0]).is_dir():
        check_folder(paths[0], Path(paths[1]).read_bytes())
        return
    contents = [Path(path).read_bytes() for path in paths]
    if len(contents) == 1:
        sys.stdout.buffer.write(decode(*contents))
    else:
        check_file(*contents)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except (OSError, ValueError) as error:
        sys.exit(str(error))
