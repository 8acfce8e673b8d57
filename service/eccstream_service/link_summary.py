"""Listeners as the page shows them."""

from __future__ import annotations

from eccstream.page import Link
from eccstream.text import format_size
from eccstream_service.ledger import FAILURES
from eccstream_service.listener import Listener
from eccstream_service.receive import Receiving


def of_listener(listener: Listener) -> Link:
    config, ledger, totals = listener.config, listener.ledger, listener.ledger.totals()
    counts = {
        "sent": format_size(totals["sent_payload_bytes"]),
        "received": format_size(totals["received_payload_bytes"]),
        f"connections, {ledger.open_connections:,} open": f"{ledger.accepted:,}",
        "connections failed": f"{sum(ledger.unclean_ends[reason] for reason in FAILURES):,}",
        "bits corrected": f"{totals['corrected_bits']:,}",
    }
    if config.resend:
        counts["sent again"] = format_size(totals["resent_bytes"])
    else:
        counts["sectors rebuilt"] = f"{totals['rebuilt_sectors']:,}"
    problem = ledger.last_failure and f"The last connection failed: {ledger.last_failure}."
    if listener.line and not listener.line.is_up:
        problem = "The other end of the line does not answer; check the cable and its daemon."
    return Link(config.name, f"{config.role} {config.route}", tuple(counts.items()), problem)


def of_receiver(receiving: Receiving) -> Link:
    files, frames = receiving.receiver.files, receiving.receiver.frames
    counts = {
        "received": format_size(receiving.receiver.received_bytes),
        **{f"files {how}": f"{files[how]:,}" for how in ("received", "missed", "refused")},
        "frames mended": f"{frames['repaired']:,}",
    }
    problem = "" if receiving.is_up else "Its device cannot be opened; check the cable."
    if not problem and (files["missed"] or files["refused"]):
        problem = "Some files were not kept; the log says which."
    return Link(receiving.name, f"receive {receiving.address}", tuple(counts.items()), problem)
