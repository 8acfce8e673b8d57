"""Every setting, once. Flags, environment variables and TOML keys are all made from this table."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from eccstream.codes.spec import DEFAULT_CODE
from eccstream.net.defaults import DEFAULT_BAUD, LINK_MAX_FRAME, LINK_SPAN, STALL_SECONDS
from eccstream.net.io.pacer import LEAST_RATE
from eccstream.stream.spans import DEFAULT_SPAN, MAX_SPAN, MIN_SPAN
from eccstream_service import values

ROLES = {
    "wrap": "Take clients, and carry them over the bad link to an unwrap.",
    "unwrap": "Take what a wrap sends over the bad link, and pass it to a server.",
    "encode": "Take data, and send it back with parity added, as a container.",
    "decode": "Take a container, and send its data back, mended.",
    "store": "Keep each upload as a container, and answer with a receipt.",
    "receive": "Keep the files that eccstream send sends over a one-way link.",
}
TUNNELS = ("wrap", "unwrap")
TUNNEL_BUFFERS, FILE_BUFFERS = 96 << 20, 256 << 20
ENCODING = (*TUNNELS, "encode", "store")
KEEPING = ("store", "receive")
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
    "Who may connect, as in 10.0.0.0/8; may be repeated. Required if other machines can "
    "reach the listener.",
    "",
)

RESEND = Setting(
    "resend",
    "",
    values.switch,
    "Send again what the link loses. Both ends need it; serial: and line: always have it.",
    roles=TUNNELS,
)

# What tells one listener from another.
OWN = (
    Setting(
        "listen",
        "ADDR",
        values.listen_address,
        "Where to listen: PORT (this machine only), HOST:PORT, [IPV6]:PORT or unix:PATH; "
        "for unwrap also serial:DEVICE, or line:HOST:PORT for a serial bridge, which is dialled; "
        "for receive udp://HOST:PORT or serial:DEVICE.",
        required=True,
    ),
    Setting(
        "connect",
        "ADDR",
        values.peer_address,
        "Where to carry each connection: an address as for --listen; "
        "for wrap also serial:DEVICE or line:HOST:PORT.",
        roles=TUNNELS,
        required=True,
    ),
    Setting(
        "dir", "DIR", values.folder, "Where to keep what arrives.", roles=KEEPING, required=True
    ),
    Setting(
        "baud",
        "N",
        values.baud,
        "Speed of a serial: or line: address. "
        f"[default: {DEFAULT_BAUD} for serial:, measured for line:]",
        roles=(*TUNNELS, "receive"),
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
    Setting(
        "code",
        "SPEC",
        values.code,
        "The kind of parity to add. A tunnel with --resend chooses its own.",
        DEFAULT_CODE,
        ENCODING,
    ),
    Setting(
        "span",
        "SIZE",
        values.size(MIN_SPAN, MAX_SPAN),
        "The most data that is protected as one piece, which is called a frame. "
        f"[default: {LINK_SPAN >> 20}MiB in a tunnel, else {DEFAULT_SPAN >> 20}MiB]",
        roles=ENCODING,
    ),
    Setting(
        "max_frame",
        "SIZE",
        values.size(64 << 10),
        "Refuse a frame (one piece of data with its parity) that is larger than this.",
        f"{LINK_MAX_FRAME >> 20}MiB",
        DECODING,
    ),
    Setting(
        "max_size", "SIZE", values.size(1), "Refuse a larger upload or file.", "64GiB", KEEPING
    ),
    Setting(
        "min_free",
        "SIZE",
        values.size(),
        "Refuse an upload or file that would leave less space free.",
        "256MiB",
        KEEPING,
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
        "Reset a connection if the link falls silent this long in the middle of a frame, "
        "or with --resend at any time; for receive, report what is missing after such a silence.",
        f"{STALL_SECONDS:g}s",
    ),
    Setting(
        "idle_timeout",
        "TIME",
        values.duration,
        "Reset a connection that has carried no data for this long; for receive, drop "
        "unfinished files. 0 for never.",
        "1h",
    ),
)

PAGE_HOST = Setting(
    "page_host",
    "NAME",
    values.host_names,
    "A name by which browsers may ask for the status page; may be repeated. "
    "Addresses and localhost always work.",
    "",
)

# What holds for the whole process.
PROCESS = (
    Setting(
        "metrics",
        "HOST:PORT",
        values.tcp_address,
        "Serve the status page, /metrics, /healthz and /readyz here.",
    ),
    PAGE_HOST,
    Setting(
        "max_connections",
        "N",
        values.count,
        "Turn clients away while this many are connected.",
        "1024",
    ),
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
        "After SIGTERM, how long open connections and a run may go on.",
        "8s",
    ),
    Setting("log_format", "text|json", values.one_of("text", "json"), "Form of the log.", "text"),
)
FOR_GUARD_ALONE = (ALLOW, *(s for s in PROCESS if not s.key.startswith("max_")))

# A guarded folder, and when it is run.
FOLDER = Setting("dir", "DIR", values.folder, "", required=True)
STORE = Setting("store", "DIR", values.folder, "Keep the parity here, and not in the folder.")
SCHEDULE = (
    Setting("every", "TIME", values.interval, "Run this often.", "1d"),
    Setting("at", "HH:MM", values.time_of_day, "Run at this local time. The first run is at once."),
)


def _passed_on(key: str, metavar: str, help: str, check: Callable[[object], object]) -> Setting:
    return Setting(key, metavar, values.as_written(check), help)


EXCLUDE = _passed_on(
    "exclude", "GLOB", "Leave out what matches; may be repeated.", values.remembered("exclude")
)
# What `eccstream guard` is given under the same name.
GUARD = (
    _passed_on(
        "redundancy", "PERCENT", "Spend this much on parity.", values.remembered("redundancy")
    ),
    EXCLUDE,
    _passed_on("keep", "TIME", "How long a deleted file can come back.", values.remembered("keep")),
    Setting("frozen", "", values.switch, "Files are never edited, so a change is damage."),
    _passed_on("check", "PERCENT", "Read this much of the data in each run.", values.share),
    _passed_on("cycle", "TIME", "Read all the data once in this time.", values.remembered("cycle")),
    _passed_on("duration", "TIME", "Start nothing new after this long.", values.positive_duration),
    _passed_on("rate", "SIZE", "Read at most this many bytes a second.", values.size(1)),
    Setting("no_repair", "", values.switch, "Only report damage."),
    Setting("prune", "", values.switch, "In each run, get rid of deleted files for good."),
    _passed_on("against", "LIST", "Check new files against these checksums.", values.text),
    _passed_on("jobs", "N", "Work with so many processes.", values.count),
    _passed_on("notify", "COMMAND", "Give this command the news of a run, as JSON.", values.text),
    _passed_on("webhook", "URL", "Post the same JSON to this address.", values.text),
)
OF_A_FOLDER = (*SCHEDULE, STORE, *GUARD)


def for_role(role: str) -> list[Setting]:
    return [setting for setting in OWN + SHARED if role in setting.roles]
