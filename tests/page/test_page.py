"""What the page says, and how a real browser takes it."""

import html
import re
from dataclasses import replace

import pytest

from eccstream.guard.state import Checked, Event, Run
from eccstream.page import Folder, Link, charts, render
from tests.page.browser import chromium
from tests.page.states import (
    BUSY,
    DAY,
    EMPTY,
    GIB,
    HEALTHY,
    IN_TROUBLE,
    MARKUP,
    MARKUP_AS_SHOWN,
    NOW,
)

RADIO = Link("radio", "wrap 127.0.0.1:2222 -> serial:/dev/ttyS0", (("sent", "3.0 MiB"),))
DOWN = replace(RADIO, problem="The other end does not answer.")


def text_of(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page.partition("</style>")[2])).split())


@pytest.mark.parametrize(
    ("folders", "links", "level", "sentence"),
    [
        ([], [], "waiting", "Nothing is guarded yet."),
        ([HEALTHY], [], "well", "All is well."),
        ([HEALTHY, BUSY], [RADIO], "well", "All is well with 2 folders and 1 link."),
        ([Folder("/new", None)], [], "waiting", "It awaits its first run."),
        ([Folder("/a", HEALTHY, "The run was killed.")], [], "alarm", "The run was killed."),
        ([replace(HEALTHY, exit_status=5, verdict="Settle it.")], [], "warning", "Settle it."),
        ([replace(HEALTHY, last_run=Run(1, 1, None), verdict="Go on.")], [], "warning", "Go on."),
        ([HEALTHY], [DOWN], "warning", "radio: The other end does not answer."),
        (
            [HEALTHY, IN_TROUBLE],
            [DOWN],
            "alarm",
            f"/srv/photos: {IN_TROUBLE.verdict}",
        ),
    ],
)
def test_the_first_sentence_has_the_worst_news(folders, links, level, sentence):
    top = re.search(r'<header class="(\w+)">.*<h1>(.*)</h1>', render(folders, links, now=NOW), re.S)
    assert top.groups() == (level, sentence)


def test_the_command_that_settles_it_stands_apart():
    file = IN_TROUBLE.attention[2]
    verdict = f"1 file may be damaged. 1.txt: take it as it is: {file.command}"
    doubtful = replace(IN_TROUBLE, verdict=verdict, attention=(file,))
    top = render([doubtful], [DOWN]).partition("<h1>")[2].partition("</header>")[0]
    assert " ".join(top.split()) == (
        "/srv/photos: 1 file may be damaged.</h1> <p>1.txt: take it as it is: </p>"
        '<code>eccstream protect --accept 1.txt</code><p class="note">See 1 more below.</p>'
    )


def test_a_folder_is_told_in_full():
    text = text_of(render([Folder("/srv/photos", BUSY, next_run=NOW + 5 * 3600)], now=NOW))
    for words in (
        "Running for 5 minutes: checking, 3.0 GiB of 10.0 GiB",
        "48,211 files protected 300.0 GiB parity, 14% of that 42.0 GiB",
        "not protected yet 120 files last run 3 hours ago next run in 5 hours",
        "All of it was read in the last 29 days.",
        "3 files mended and 0 lost. A column is a week.",
        "2019/IMG_0003.jpg 1.5 KiB mended",
        "2026/IMG_0412.jpg 4.0 MiB, deleted",
        "albums.db 9.0 MiB, edited",
    ):
        assert words in text


def test_long_lists_are_cut_with_a_count():
    text = text_of(render([IN_TROUBLE], now=NOW))
    assert "Needs you 1,234" in text
    assert "eccstream protect --accept 8.txt and 1,224 more" in text


def test_old_data_and_a_clock_that_went_back_stay_on_the_chart():
    checked = (Checked(0, GIB), Checked(NOW - 31 * DAY, GIB), Checked(NOW + DAY, 1))
    chart = charts.checks(replace(EMPTY, checked=checked, overdue_bytes=2 * GIB), NOW)
    assert [column[:3] for column in chart.columns] == [(0, 1, "warning"), (30, 0.03, "well")]
    assert chart.caption == "2.0 GiB has not been read for over 30 days."


def test_losses_are_drawn_in_front_of_repairs():
    kinds = ("mended", "mended", "mended", "lost", "deleted")
    history = tuple(Event(NOW - 2.5 * DAY, kind, "a", 1) for kind in kinds)
    chart = charts.damage(replace(EMPTY, history=history), NOW)
    assert [column[:3] for column in chart.columns] == [(28, 1, "mended"), (28, 0.25, "alarm")]


@pytest.mark.slow
def test_in_a_browser(tmp_path):
    hostile = Folder(MARKUP, replace(IN_TROUBLE, verdict=MARKUP), problem=MARKUP)
    page = tmp_path / "page.html"
    page.write_text(render([hostile, EMPTY, BUSY], [Link(MARKUP, MARKUP, ())], now=NOW), "utf-8")
    with chromium(tmp_path / "profile") as browser:
        for width, scheme, background in (
            (320, "dark", "17, 20, 24"),
            (1200, "light", "243, 244, 246"),
        ):
            browser.open(page.as_uri(), width, scheme)
            assert (
                browser.value("getComputedStyle(document.body).backgroundColor")
                == f"rgb({background})"
            )
            assert browser.value("document.documentElement.scrollWidth") <= width
            assert browser.value("document.querySelector('li bdi').textContent") == MARKUP_AS_SHOWN
            assert browser.value("document.querySelectorAll('img, script, a, form').length") == 0
            asked = [event["request"]["url"] for event in browser.seen("Network.requestWillBeSent")]
            assert (asked, browser.seen("Log.entryAdded")) == ([page.as_uri()], [])
        add_script = "let s = document.createElement('script'); s.text = 'window.ran = 1';"
        assert browser.value(f"{add_script} document.body.append(s); window.ran ?? 0") == 0
