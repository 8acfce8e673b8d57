"""The page's first sentence, and its times."""

from __future__ import annotations

import time
from typing import NamedTuple

from eccstream.page.subjects import Folder, Level, Link
from eccstream.text import count_of

_UNITS = (("year", 365 * 86400), ("day", 86400), ("hour", 3600), ("minute", 60))


class Headline(NamedTuple):
    """`others` counts the further folders and links that need their owner."""

    level: Level
    sentence: str
    detail: str = ""
    command: str = ""
    others: int = 0


def headline(folders: list[Folder], links: list[Link]) -> Headline:
    """The worst news."""
    if len(folders) == 1 and not links:
        return _of_folder(folders[0], "")
    news = [_of_folder(f, f"{f.path}: ") for f in folders if f.level is not Level.WELL]
    news += [Headline(Level.WARNING, f"{one.name}: {one.problem}") for one in links if one.problem]
    if news:
        others = max(sum(one.level >= Level.WARNING for one in news) - 1, 0)
        return max(news, key=lambda one: one.level)._replace(others=others)
    counts = [
        count_of(len(all), noun) for all, noun in ((folders, "folder"), (links, "link")) if all
    ]
    if not counts:
        return Headline(Level.WAITING, "Nothing is guarded yet.", command="eccstream guard FOLDER")
    return Headline(Level.WELL, f"All is well with {' and '.join(counts)}.")


def _of_folder(folder: Folder, prefix: str) -> Headline:
    """A command stands apart, so that no other words are copied with it."""
    if folder.problem or not (folder.status and folder.status.attention):
        return Headline(folder.level, prefix + folder.verdict)
    command = folder.status.attention[0].command
    sentence, stop, detail = folder.verdict.removesuffix(command).partition(". ")
    return Headline(folder.level, prefix + sentence + stop.strip(), detail, command)


def span(seconds: float) -> str:
    """In the largest unit that there are two of."""
    name, length = next((unit for unit in _UNITS if seconds >= 2 * unit[1]), ("second", 1))
    return count_of(round(seconds / length), name)


def relative(moment: float, now: float) -> str:
    return f"in {span(moment - now)}" if moment > now else f"{span(now - moment)} ago"


def date(moment: float, form: str = "%Y-%m-%d %H:%M") -> str:
    return time.strftime(form, time.localtime(moment))
