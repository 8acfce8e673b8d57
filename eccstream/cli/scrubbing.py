"""What protect, verify and repair share: from paths to printed outcomes."""

from __future__ import annotations

import os
from collections.abc import Iterator
from functools import partial

from eccstream import endpoints
from eccstream.cli import options
from eccstream.cli.exits import FAILED
from eccstream.cli.printing import Printer
from eccstream.errors import UsageError
from eccstream.files.containers import copy_container, verify_container
from eccstream.files.damage_map import DamageMap
from eccstream.files.ddrescue import parse_mapfile
from eccstream.files.outcome import Outcome, Status
from eccstream.files.output import AtomicFile, open_sink
from eccstream.scrub.locks import open_locked
from eccstream.scrub.run import carry_out, make_plan
from eccstream.scrub.summary import Summary
from eccstream.scrub.tasks import Job, reporting_errors
from eccstream.scrub.walk import Target
from eccstream.scrub.workers import Workers, start_workers
from eccstream.sidecar.guard import Guard
from eccstream.text import decode_text

_LONGEST_MAPFILE = 64 << 20


def read_mapfile(mapfile: str | None, paths: list[str]) -> list[tuple[int, int]]:
    if mapfile is None:
        return []
    if len(paths) > 1 or os.path.isdir(paths[0]) or is_stream(paths[0]):
        raise UsageError("--bad-blocks describes one regular file; name just that one")
    with open(mapfile, "rb") as file:
        if os.fstat(file.fileno()).st_size > _LONGEST_MAPFILE:
            raise UsageError(f"{mapfile} is over 64 MiB, which no mapfile is; is it the image?")
        return parse_mapfile(decode_text(file.read(_LONGEST_MAPFILE)))


def is_stream(path: str) -> bool:
    """Standard input, a FIFO or a device: it can hold a container, and has no sidecar."""
    special = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    return path == endpoints.STANDARD or special


class Scrub:
    def __init__(
        self,
        job: Job,
        paths: list[str],
        recursive: bool,
        quiet: bool,
        as_json: bool,
        output: str | None = None,
    ) -> None:
        self._takes_streams = job.action == "verify" or output is not None
        for path in paths:
            if os.path.isdir(path) and not recursive:
                raise UsageError(f"{path} is a folder; add -r to walk it")
            # Among other names a FIFO is one bad file, which does not stop the rest.
            meant = path == endpoints.STANDARD or len(paths) == 1
            if meant and is_stream(path) and not self._takes_streams:
                hint = "use encode" if job.action == "protect" else "name an output with -o"
                raise UsageError(f"{path} is not a regular file; {hint}")
        self._job, self._paths, self._recursive, self._output = job, paths, recursive, output
        to_stdout = output is not None and options.is_standard_output(output)
        self._printer = Printer(
            as_json=as_json, quiet=quiet, data_on_stdout=to_stdout, lines_on_stdout=True
        )

    def run(
        self, excludes: list[str] | None, jobs: int, scheduler: str | None, metrics_file: str | None
    ) -> None:
        printer, summary, exit_status = self._printer, Summary(), FAILED
        with printer.session():
            # Opened now, so that a wrong path shows before hours of work and not after.
            metrics = open_sink(metrics_file, overwrite=True) if metrics_file else None
            try:
                with start_workers(jobs, scheduler) as workers:
                    for outcome in self._outcomes(excludes or [], workers):
                        summary.add(outcome)
                        printer.outcome(outcome, routine=self._recursive and _is_routine(outcome))
                exit_status = printer.exit_status
                if self._recursive or len(self._paths) > 1:
                    printer.remark(str(summary))
            finally:
                # A scrub that could not run must show as failed, not as the last one that could.
                if metrics:
                    try:
                        metrics.write(summary.metrics(os.path.abspath(self._paths[0]), exit_status))
                        metrics.commit()
                    finally:
                        metrics.discard()

    def _outcomes(self, excludes: list[str], workers: Workers) -> Iterator[Outcome]:
        progress = self._printer.progress
        streams = [path for path in self._paths if self._takes_streams and is_stream(path)]
        for path in streams:
            yield reporting_errors(Target(path, path, path), partial(self._check_stream, path))
        job, plan = make_plan(self._job, [p for p in self._paths if p not in streams], excludes)
        progress.begin(sum(target.size for target in plan.files))
        if self._output is not None and plan.files:
            yield reporting_errors(plan.files[0], partial(self._repair_elsewhere, plan.files[0]))
        else:
            yield from carry_out(job, plan, workers, progress.advance)

    def _check_stream(self, path: str) -> Outcome:
        progress = self._printer.progress
        with endpoints.open_input(path) as source:
            progress.begin(endpoints.size_of(source))
            if self._output is None:
                damage_map = DamageMap() if self._job.draw_map else None
                outcome = verify_container(path, source, progress.advance, damage_map)
                outcome.extras |= damage_map.as_extras() if damage_map else {}
                return outcome
            with endpoints.open_output(self._output, source, overwrite=self._job.force) as sink:
                outcome = copy_container(path, source, sink, progress.advance)
                if outcome.ok:
                    endpoints.commit(sink, source)
        return outcome

    def _repair_elsewhere(self, target: Target) -> Outcome:
        assert self._output is not None
        job, progress = self._job, self._printer.progress.advance
        if target.stamp:
            endpoints.refuse_same_file(self._output, os.stat(target.sidecar))
        with (
            open_locked(target.path, known_bad=job.known_bad) as file,
            endpoints.open_output(self._output, file, overwrite=job.force) as sink,
        ):
            if target.stamp:
                scratch = (
                    os.path.dirname(os.path.abspath(sink.path))
                    if isinstance(sink, AtomicFile)
                    else None
                )
                outcome = Guard(file, target.sidecar, progress).repair_into(
                    sink, scratch, force=job.force
                )
            else:
                outcome = copy_container(target.path, file, sink, progress)
            if outcome.ok:
                endpoints.commit(sink, file)
        return outcome


def _is_routine(outcome: Outcome) -> bool:
    return outcome.status in (Status.CLEAN, Status.PROTECTED) and "moved_from" not in outcome.extras
