"""Every setting, once. Flags, environment variables and TOML keys are all made from this table."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from eccstream.codes.spec import DEFAULT_CODE
from eccstream.net.defaults import DEFAULT_BAUD, LINK_MAX_FRAME, LINK_SPAN, STALL_SECONDS
from eccstream.net.pacer import LEAST_RATE
from eccstream.stream.spans import DEFAULT_SPAN, MAX_SPAN, MIN_SPAN
from eccstream_service import values

ROLES = {
    "wrap": "Take plain clients and carry them over a protected link to an unwrap.",
    "unwrap": "Take protected links from a wrap and carry them to a plain server.",
    "encode": "Take bytes and send their container back.",
    "decode": "Take a container and send its bytes back.",
    "store": "Keep each protected stream as a container, and answer with a receipt.",
}
TUNNELS = ("wrap", "unwrap")
TUNNEL_BUFFERS, FILE_BUFFERS = 96 << 20, 256 << 20
ENCODING = (*TUNNELS, "encode", "store")
DECODING = (*TUNNELS, "decode", "store")


@dataclass(frozen=True)
class Setting:
    key: str
    metavar: str
    read: Callable[[object], object]
    help: str
    default: str | None = None
    roles: tuple[str, ...] = tuple(ROLES)
    required: bool = False

    @property
    def flag(self) -> str:
        return "--" + self.key.replace("_", "-")

    @property
    def variable(self) -> str:
        return "ECCSTREAM_" + self.key.upper()


ALLOW = Setting(
    "allow",
    "CIDR",
    values.networks,
    "Accept peers from these ranges only; may be repeated. Needed off loopback.",
    "",
)

RESEND = Setting(
    "resend",
    "",
    values.switch,
    "Send again what the link loses. Both ends need it; a serial: line always has it.",
    roles=TUNNELS,
)

# What tells one listener from another.
OWN = (
    Setting(
        "listen",
        "ADDR",
        values.listen_address,
        "Where to listen: PORT (on loopback), HOST:PORT, [IPV6]:PORT or unix:PATH.",
        required=True,
    ),
    Setting(
        "connect",
        "ADDR",
        values.peer_address,
        "Where to carry each connection.",
        roles=TUNNELS,
        required=True,
    ),
    Setting(
        "dir", "DIR", values.folder, "Where to keep containers.", roles=("store",), required=True
    ),
    Setting(
        "baud",
        "N",
        values.baud,
        f"Speed of a serial: line. [default: {DEFAULT_BAUD}]",
        roles=TUNNELS,
    ),
    Setting("name", "NAME", values.name, "Label in logs and metrics. [default: the role]"),
)

# What a listener may set for itself, or take from the top of the file.
SHARED = (
    ALLOW,
    RESEND,
    Setting(
        "rate",
        "SIZE",
        values.size(LEAST_RATE),
        "Send at most this many bytes a second, so that a slow bridge does not overflow.",
        roles=TUNNELS,
    ),
    Setting("code", "SPEC", values.code, "The code to encode with.", DEFAULT_CODE, ENCODING),
    Setting(
        "span",
        "SIZE",
        values.size(MIN_SPAN, MAX_SPAN),
        "Payload of a full frame. "
        f"[default: {LINK_SPAN >> 20}MiB in a tunnel, else {DEFAULT_SPAN >> 20}MiB]",
        roles=ENCODING,
    ),
    Setting(
        "max_frame",
        "SIZE",
        values.size(64 << 10),
        "Refuse a frame that is larger than this on the wire.",
        f"{LINK_MAX_FRAME >> 20}MiB",
        DECODING,
    ),
    Setting("max_size", "SIZE", values.size(1), "Refuse a longer payload.", "64GiB", ("store",)),
    Setting(
        "min_free",
        "SIZE",
        values.size(),
        "Refuse an upload that would leave less space free.",
        "256MiB",
        ("store",),
    ),
    Setting(
        "connect_timeout",
        "TIME",
        values.positive_duration,
        "Give up connecting after this long.",
        "10s",
        TUNNELS,
    ),
    Setting(
        "stall_timeout",
        "TIME",
        values.positive_duration,
        "Reset a connection that stands still this long in the middle of a frame.",
        f"{STALL_SECONDS:g}s",
    ),
    Setting(
        "idle_timeout",
        "TIME",
        values.duration,
        "Reset a connection on which no byte has moved for this long; 0 for never.",
        "1h",
    ),
)

# What holds for the whole process.
PROCESS = (
    Setting("metrics", "HOST:PORT", values.tcp_address, "Serve /metrics, /healthz and /readyz."),
    Setting("max_connections", "N", values.count, "Reset connections past this many.", "1024"),
    Setting(
        "max_buffered",
        "SIZE",
        values.size(1),
        "Most data held in memory, over all connections. "
        f"[default: {TUNNEL_BUFFERS >> 20}MiB for tunnels alone, else {FILE_BUFFERS >> 20}MiB]",
    ),
    Setting(
        "drain_timeout",
        "TIME",
        values.duration,
        "After SIGTERM, how long open connections may go on.",
        "8s",
    ),
    Setting("log_format", "text|json", values.one_of("text", "json"), "Form of the log.", "text"),
)


def for_role(role: str) -> list[Setting]:
    return [setting for setting in OWN + SHARED if role in setting.roles]
