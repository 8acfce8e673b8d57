"""Folders in each of the states that the page must show."""

from dataclasses import replace

from eccstream.guard.state import (
    Attention,
    Checked,
    Concern,
    Event,
    GuardStatus,
    Recoverable,
    Run,
    Running,
    Sized,
)

NOW, DAY, GIB = 1_800_000_000, 86400, 1 << 30
MARKUP = "<img src=x onerror=alert(1)>\"'&amp;</bdi>{{7*7}}\n\u202e\udcff.jpg"
MARKUP_AS_SHOWN = "<img src=x onerror=alert(1)>\"'&amp;</bdi>{{7*7}}\\n\\u202e\\xff.jpg"

EMPTY = GuardStatus(
    folder="/srv/photos",
    store="/srv/photos/.eccstream",
    verdict="All is well.",
    exit_status=0,
    files=0,
    size=0,
    parts=0,
    parity_bytes=0,
    kept_bytes=0,
    waiting=0,
    cycle=30 * DAY,
    overdue_bytes=0,
    checked=(),
    attention=(),
    too_large=(),
    recoverable=(),
    history=(),
    last_run=None,
    running=None,
)
HEALTHY = replace(
    EMPTY,
    files=48_211,
    size=300 * GIB,
    parts=9,
    parity_bytes=42 * GIB,
    kept_bytes=GIB // 5,
    checked=tuple(Checked(NOW - day * DAY, (8 + day % 5) * GIB) for day in range(30)),
    recoverable=(
        Recoverable("2026/IMG_0412.jpg", 4 << 20, False, NOW - 2 * DAY, NOW + 28 * DAY),
        Recoverable("albums.db", 9 << 20, True, NOW - DAY, NOW + 29 * DAY),
    ),
    history=tuple(
        Event(NOW - day * DAY, "mended", f"2019/IMG_{day:04}.jpg", 512 * day) for day in (3, 4, 90)
    ),
    last_run=Run(NOW - 4 * 3600, NOW - 3 * 3600, 0),
)
BUSY = replace(HEALTHY, waiting=120, running=Running(NOW - 300, "checking", 3 * GIB, 10 * GIB))
IN_TROUBLE = replace(
    HEALTHY,
    verdict="1 file is beyond repair; restore it from a backup.",
    exit_status=4,
    overdue_bytes=40 * GIB,
    checked=(*HEALTHY.checked, Checked(NOW - 45 * DAY, 40 * GIB)),
    attention=(
        Attention(MARKUP, Concern.LOST, "beyond repair", ""),
        *(
            Attention(
                name, Concern.DOUBT, "an edit or damage", f"eccstream protect --accept {name}"
            )
            for name in (f"{'long' * 30 * (number == 0)}{number}.txt" for number in range(1233))
        ),
    ),
    too_large=(Sized("wedding.mov", 31 * GIB),),
    history=(Event(NOW - DAY, "lost", MARKUP, 0), *HEALTHY.history),
    last_run=Run(NOW - 4 * 3600, NOW - 3 * 3600, 4),
)
