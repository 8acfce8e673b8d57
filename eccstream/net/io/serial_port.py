"""Opening a serial port, which pyserial puts in raw mode."""

from __future__ import annotations

import contextlib
import errno
import os
import termios
from typing import TYPE_CHECKING

from eccstream.errors import EccError, UsageError
from eccstream.net.address import SerialAddress
from eccstream.net.errors import LinkError, LinkReason
from eccstream.net.io.pacer import LEAST_RATE, Pacer

if TYPE_CHECKING:
    from serial import Serial

_BITS_PER_BYTE = 10  # with a start bit and a stop bit
_LEAST_BAUD, _MOST_BAUD = LEAST_RATE * _BITS_PER_BYTE, 100_000_000


def check_baud(baud: int) -> int:
    if not _LEAST_BAUD <= baud <= _MOST_BAUD:
        raise UsageError(f"{baud} is not a baud rate from {_LEAST_BAUD} to {_MOST_BAUD:,}")
    return baud


def pacer_for(baud: int, rate: float | None) -> Pacer:
    """A radio modem may carry less than its serial port does, and `rate` says so."""
    return Pacer(min(check_baud(baud) / _BITS_PER_BYTE, baud if rate is None else rate))


def require_pyserial() -> type[Serial]:
    try:
        from serial import Serial
    except ImportError:
        raise EccError(
            "a serial line needs pyserial; install eccstream with its [serial] extra"
        ) from None
    port: type[Serial] = Serial
    return port


def open_port(address: SerialAddress, baud: int) -> Serial:
    """Eight bits, no parity, no flow control, non-blocking, and locked against a second user."""
    try:
        # Without an inter-byte timeout, a port with nothing to read looks like one that is gone.
        return require_pyserial()(
            address.device, check_baud(baud), inter_byte_timeout=0, exclusive=True
        )
    except (OSError, ValueError, NotImplementedError, termios.error) as error:
        raise LinkError(f"cannot open {address}: {_cause(error)}", LinkReason.CONNECT) from error


def _cause(error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number == errno.EWOULDBLOCK:
        return "another program is using it"
    if number:
        return os.strerror(number)
    return "it is not a serial port" if "configure port" in str(error) else str(error)


def read_port(descriptor: int, size: int) -> bytes | None:
    """Up to `size` bytes, or None if there are none yet."""
    try:
        data = os.read(descriptor, size)
    except BlockingIOError:
        return None
    except OSError as error:
        raise _gone(os.strerror(error.errno or 0)) from error
    if not data:  # a line has no end, so this is how a device that was pulled out looks
        raise _gone("it was unplugged or hung up")
    return data


def write_port(descriptor: int, data: memoryview) -> int:
    """Write what the port takes now, and return how much that was."""
    try:
        return os.write(descriptor, data)
    except BlockingIOError:
        return 0
    except OSError as error:
        raise _gone(os.strerror(error.errno or 0)) from error


def discard_port(port: Serial) -> None:
    """Close without waiting for unsent bytes, which a stuck line would keep for half a minute."""
    with contextlib.suppress(OSError, termios.error):
        if port.out_waiting:
            port.reset_output_buffer()
    port.close()


def _gone(why: str) -> LinkError:
    return LinkError(f"the serial port failed: {why}", LinkReason.CUT)
