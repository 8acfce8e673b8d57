"""What the connections of one listener share."""

from __future__ import annotations

from dataclasses import dataclass

from eccstream.net.io.budget import Budget
from eccstream.net.io.pacer import Pacer
from eccstream.net.link.dialling import Dialler
from eccstream_service.config import ListenerConfig
from eccstream_service.ledger import Ledger
from eccstream_service.shared_line import SharedLine


@dataclass(frozen=True)
class Listener:
    config: ListenerConfig
    ledger: Ledger
    budget: Budget
    pacer: Pacer | None
    dialler: Dialler
    line: SharedLine | None
