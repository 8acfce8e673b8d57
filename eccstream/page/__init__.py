"""The status page: one HTML document that needs no script and loads nothing."""

from __future__ import annotations

import base64
import functools
import hashlib
import time
from collections.abc import Iterable
from importlib import resources

import jinja2
from markupsafe import Markup

from eccstream.guard.state import GuardStatus
from eccstream.page import charts, wording
from eccstream.page.subjects import Folder, Link
from eccstream.text import count_of, format_size, printable

__all__ = ["CONTENT_POLICY", "Folder", "Link", "render"]

_STYLE = resources.files(__name__).joinpath("page.css").read_text("utf-8")
_STYLE_HASH = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()
CONTENT_POLICY = (
    f"default-src 'none'; style-src 'sha256-{_STYLE_HASH}'; base-uri 'none'; form-action 'none'"
)
_MOST_ROWS = 10  # of a list; `eccstream status --json` has them all


def render(
    folders: Iterable[GuardStatus | Folder],
    links: Iterable[Link] = (),
    *,
    refresh: int | None = None,
    now: float | None = None,
) -> str:
    """With `refresh`, a browser loads the page again after so many seconds."""
    shown = [Folder(f.folder, f) if isinstance(f, GuardStatus) else f for f in folders]
    shown.sort(key=lambda folder: -folder.level)
    links = list(links)
    return _template().render(
        folders=shown,
        links=links,
        top=wording.headline(shown, links),
        refresh=refresh,
        now=time.time() if now is None else now,
    )


@functools.cache
def _template() -> jinja2.Template:
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__, ""),
        autoescape=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters.update(
        size=format_size,
        counted=count_of,
        date=wording.date,
        span=wording.span,
        relative=wording.relative,
    )
    constants = {"style": Markup(_STYLE), "policy": CONTENT_POLICY, "most_rows": _MOST_ROWS}
    return pages.get_template("page.html", globals={"charts": charts, **constants})
