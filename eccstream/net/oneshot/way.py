"""What a link with no way back asks of whoever writes to it."""

from typing import NamedTuple


class OneWay(NamedTuple):
    """What a sender must know of a link that has no way back."""

    rate: float
    takes_small_sectors: bool
