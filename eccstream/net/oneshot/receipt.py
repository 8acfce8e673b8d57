"""What a store answers: one line of JSON, itself sent as a protected stream.

A receipt is followed by the end mark. A refusal, ``{"error": ...}``, is followed by a reset.
"""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict, dataclass

from eccstream.errors import EccError
from eccstream.text import printable


@dataclass(frozen=True)
class Receipt:
    """A store's word that a payload is on its disk, in the container called `name`."""

    name: str
    payload_bytes: int
    sha256: str

    def to_json(self) -> str:
        return json.dumps(asdict(self))


class Tally:
    """The length and digest of a payload, taken as it passes."""

    def __init__(self) -> None:
        self.payload_bytes = 0
        self._digest = hashlib.sha256()

    def add(self, payload: bytes | bytearray | memoryview) -> None:
        self.payload_bytes += len(payload)
        self._digest.update(payload)

    def receipt(self, name: str) -> Receipt:
        return Receipt(name, self.payload_bytes, self._digest.hexdigest())


def refusal_json(why: str) -> str:
    return json.dumps({"error": why})


def raise_if_refusal(answer: bytes) -> None:
    if isinstance(why := _fields(answer).get("error"), str):
        raise EccError(f"the store refused the upload: {printable(why)}")


def check_receipt(answer: bytes, sent: Tally) -> Receipt:
    """Read a store's answer, and make sure that it speaks of the payload that was sent."""
    raise_if_refusal(answer)
    fields = _fields(answer)
    if not isinstance(name := fields.get("name"), str):
        raise EccError(
            "the peer sent no receipt, so the data may not be stored; "
            "check that it is `eccstreamd store`, and see its log"
        )
    receipt = sent.receipt(name)
    if any(fields.get(key) != value for key, value in asdict(receipt).items()):
        raise EccError(
            f"the receipt for '{printable(name)}' is not for the data that was sent; send it again"
        )
    return receipt


def _fields(answer: bytes) -> dict[str, object]:
    try:
        fields = json.loads(answer)
    except (ValueError, RecursionError):
        return {}
    return fields if isinstance(fields, dict) else {}
