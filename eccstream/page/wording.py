"""The page's first sentence, and its times."""

from __future__ import annotations

import time

from eccstream.page.subjects import Folder, Level, Link
from eccstream.text import count_of

_UNITS = (("year", 365 * 86400), ("day", 86400), ("hour", 3600), ("minute", 60))


def headline(folders: list[Folder], links: list[Link]) -> tuple[Level, str]:
    """The worst news. The `folders` come worst first."""
    if len(folders) == 1 and not links:
        return folders[0].level, folders[0].verdict
    news = [(f.level, f"{f.path}: {f.verdict}") for f in folders if f.level is not Level.WELL]
    news += [(Level.WARNING, f"{link.name}: {link.problem}") for link in links if link.problem]
    if news:
        level, sentence = max(news, key=lambda item: item[0])
        others = sum(level >= Level.WARNING for level, _ in news) - 1
        return level, sentence + (f" See {others} more below." if others > 0 else "")
    counts = [
        count_of(len(all), noun) for all, noun in ((folders, "folder"), (links, "link")) if all
    ]
    if not counts:
        return Level.WAITING, "Nothing is guarded yet. Start with: eccstream guard FOLDER"
    return Level.WELL, f"All is well with {' and '.join(counts)}."


def span(seconds: float) -> str:
    """In the largest unit that there are two of."""
    name, length = next((unit for unit in _UNITS if seconds >= 2 * unit[1]), ("second", 1))
    return count_of(round(seconds / length), name)


def relative(moment: float, now: float) -> str:
    return f"in {span(moment - now)}" if moment > now else f"{span(now - moment)} ago"


def date(moment: float, form: str = "%Y-%m-%d %H:%M") -> str:
    return time.strftime(form, time.localtime(moment))
