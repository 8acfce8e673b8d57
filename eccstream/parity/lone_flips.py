"""Put a sector's one flipped bit right by its CRC alone, where other losses have used up parity."""

from __future__ import annotations

from eccstream.lazy import np
from eccstream.parity.sectors import Fault, Part, table_turn
from eccstream.stripes.crc_code import crc_code
from eccstream.stripes.kernels import Bytes, Words
from eccstream.stripes.repair import Health


def guess_lone_flips(part: Part, faults: Bytes, residuals: Words) -> Part:
    """The sectors stay lost, since a CRC can be fooled. `corrected` counts the guesses in them."""
    size, lost = part.sector_size, part.health == Health.LOST
    bit_of, corrected = crc_code(size).bit_of, np.where(lost, 0, part.corrected)
    for row in np.flatnonzero(lost & (faults == Fault.CHANGED)).tolist():
        byte, bit = divmod(bit_of.get(int(residuals[row]), 8 * size), 8)
        at = row * size + (byte + table_turn(size)) % size
        if part.old is not None and byte < size and at < len(part.data):
            sector = slice(row * size, (row + 1) * size)
            part.data[sector] = part.old[sector]
            part.data[at] ^= 1 << bit
            corrected[row] = 1
    return part._replace(corrected=corrected)
