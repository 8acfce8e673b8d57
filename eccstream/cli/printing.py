"""Print outcomes, for people or as JSON, and end with the exit status that they add up to."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import typer

from eccstream import system
from eccstream.cli.advice import advised
from eccstream.cli.progress import ProgressLine
from eccstream.cli.signals import Interrupted
from eccstream.errors import EccError
from eccstream.outcome import FAILED, WRONG_USAGE, Outcome, Status, exit_status, worst_exit
from eccstream.reasons import Reason
from eccstream.report import Report
from eccstream.text import count_of, format_size, printable

_NEAR_THE_LIMIT = 0.5


class Printer:
    """Args:
    data_on_stdout: JSON then goes to standard error.
    lines_on_stdout: The lines for people are this command's product, not remarks beside it.
    """

    def __init__(
        self,
        *,
        as_json: bool,
        quiet: bool,
        data_on_stdout: bool = False,
        lines_on_stdout: bool = False,
    ) -> None:
        self.as_json = as_json
        self.progress = ProgressLine(quiet=quiet)
        self._quiet = quiet
        self._exits: set[int] = set()
        on_stdout = not data_on_stdout and (as_json or lines_on_stdout)
        self._stream = sys.stdout if on_stdout else sys.stderr

    @property
    def exit_status(self) -> int:
        return worst_exit(self._exits)

    @contextmanager
    def session(self, path: str | None = None) -> Iterator[None]:
        """Run a command's work, and exit. With `path`, an error becomes that file's outcome."""
        try:
            yield
        except BrokenPipeError:
            raise Interrupted(system.BROKEN_PIPE) from None
        except (EccError, OSError, MemoryError) as error:
            if path is None:
                raise
            self.outcome(Outcome.of_error(path, error))
        finally:
            self.progress.clear()
        raise typer.Exit(self.exit_status)

    def outcome(self, outcome: Outcome, *, routine: bool = False) -> None:
        """Print a file's line. People are not shown the `routine` ones."""
        self.count(outcome)
        if self.as_json:
            self.line(json.dumps(as_dict(outcome)))
        elif exit_status(outcome) in (FAILED, WRONG_USAGE):
            self.complain(f"{outcome.path}: {advised(outcome)}")
        elif not (outcome.ok and (self._quiet or routine)):
            self.line(printable(f"{outcome.path}: {_describe(outcome)}"))
        for warning in () if self.as_json else outcome.extras.get("warnings", ()):
            self.complain(f"warning: {warning}")
        if not self.as_json and (drawing := outcome.extras.get("map")):
            self._draw(drawing, outcome.extras["map_cell_bytes"])

    def count(self, outcome: Outcome) -> None:
        self._exits.add(exit_status(outcome))

    def complain(self, text: str) -> None:
        self.progress.clear()
        print(printable(f"eccstream: {text}"), file=sys.stderr)

    def remark(self, text: str) -> None:
        if not (self.as_json or self._quiet):
            self.line(printable(text))

    def line(self, text: str) -> None:
        self.progress.clear()
        encoding = self._stream.encoding
        print(
            text.encode(encoding, "backslashreplace").decode(encoding),
            file=self._stream,
            flush=True,
        )

    def _draw(self, cells: str, cell_bytes: int) -> None:
        for start in range(0, len(cells), 64):
            self.line(f"{format_size(start * cell_bytes):>12}  {cells[start : start + 64]}")
        self.line(
            f"{'':>12}  each mark is {format_size(cell_bytes)}:  . clean   "
            "b bits corrected   R sectors rebuilt   X beyond repair"
        )


def as_dict(outcome: Outcome) -> dict[str, object]:
    return {**outcome.as_dict(), "message": advised(outcome) or None}


def _describe(outcome: Outcome) -> str:
    status, report = outcome.status, outcome.report
    if status == Status.BEYOND_REPAIR or outcome.reason in (Reason.PLANNED, Reason.DELETED):
        return advised(outcome)
    details = []
    was_gone = outcome.reason in (Reason.MEMBER_GONE, Reason.MEMBER_REBUILT)
    if status in (Status.REPAIRABLE, Status.REPAIRED) and report.damaged and not was_gone:
        details.append(_statistics(report, done=status == Status.REPAIRED))
    if message := advised(outcome):
        details.append(message)
    return f"{status}{': ' if details else ''}{'; '.join(details)}"


def _statistics(report: Report, *, done: bool) -> str:
    bits, sectors = (
        count_of(report.corrected_bits, "bit"),
        count_of(report.rebuilt_sectors, "sector"),
    )
    text = (
        f"{bits} corrected, {sectors} rebuilt" if done else f"{bits} flipped, {sectors} to rebuild"
    )
    used = f"{report.capacity_used:.0%}" if report.capacity_used >= 0.01 else "under 1%"
    text += f", {count_of(report.resyncs, 'resync')}; the worst stripe needs {used} of its parity"
    return text + (", so check the disk or link" if report.capacity_used >= _NEAR_THE_LIMIT else "")
