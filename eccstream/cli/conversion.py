"""What encode and decode share: from the names given to one output and one outcome for each."""

from __future__ import annotations

import errno
import os
import sys
from collections.abc import Callable
from dataclasses import asdict, dataclass

from eccstream import endpoints
from eccstream.cli.printing import Printer
from eccstream.codes.spec import CodeSpec
from eccstream.container.transfer import Source, decode_all
from eccstream.disk.names import CONTAINER_SUFFIX, is_ours, strip_suffix
from eccstream.disk.output import AtomicFile, Sink
from eccstream.disk.reading import DiskFile, Progress, Ranges
from eccstream.errors import EccError, UsageError
from eccstream.outcome import Outcome, Status, explain
from eccstream.reasons import Reason, because
from eccstream.schemes import PLAIN_LINK, SCHEMES, SILENCE_SECONDS, LinkOptions, scheme_of, takes
from eccstream.text import format_size

_Convert = Callable[[str, Source, Sink, Progress], tuple[Outcome, bool]]
"""Given an input's name, writes its output. Also says whether that is worth keeping."""


class _NoOutputNameError(UsageError):
    """One input suggests no name for its output. As with gzip, the others are still done."""


@dataclass
class Conversion:
    """The options that encode and decode have in common.

    Attributes:
        output: A name, a folder, or None to name each output after its input.
        link: For whichever side is an address.
        is_filter: Run by another program, such as tar, and so silent when all is well.
    """

    inputs: list[str]
    output: str | None = None
    to_stdout: bool = False
    remove: bool = False
    force: bool = False
    quiet: bool = False
    as_json: bool = False
    link: LinkOptions = PLAIN_LINK
    is_filter: bool = False

    def __post_init__(self) -> None:
        self.inputs = self.inputs or [endpoints.STANDARD]
        if self.to_stdout:
            if self.output is not None and not endpoints.is_standard_output(self.output):
                raise UsageError("-c and -o both name the output; give one of them")
            self.output = endpoints.STANDARD

    def encode(self, spec: CodeSpec, span: int) -> None:
        def convert(
            name: str, source: Source, sink: Sink, progress: Progress
        ) -> tuple[Outcome, bool]:
            encode = endpoints.encoder_for(self.output or "", self.link, source)
            report, written = encode(source, sink, spec, span, progress)
            sizes = f"{format_size(report.payload_bytes)} in {format_size(written)} with {spec}"
            return Outcome(name, Status.PROTECTED, report, sizes, {"stored_bytes": written}), True

        scheme = scheme_of(self.output or "")
        if scheme and scheme.rate and self.link.rate is None and not self.quiet:
            print(f"sending {scheme.rate / 1e6:g} MB a second; --rate sets that", file=sys.stderr)
        self._run(convert, encoding=True)

    def decode(self, *, salvage: bool, known_bad: Ranges = ()) -> None:
        def convert(
            name: str, source: Source, sink: Sink, progress: Progress
        ) -> tuple[Outcome, bool]:
            end = decode_all(source, sink, salvage=salvage, progress=progress)
            if not end.loss:
                status = Status.REPAIRED if end.report.damaged else Status.CLEAN
                return Outcome(name, status, end.report), True
            outcome = Outcome.of_error(name, end.loss.error(end.report))
            if takes(name, "silence"):
                silence = self.link.silence or SILENCE_SECONDS
                outcome.message += (
                    f"; too many bytes were lost on the way, or none came for {silence:g} s"
                    "; send it again, with a lower --rate or more --redundancy"
                )
                outcome.reason = None
            if end.sound_bytes:
                rest = "the rest was written" if salvage else "--salvage writes the rest"
                outcome.message += f"; {rest}"
            return outcome, salvage and end.sound_bytes > 0

        self._run(convert, encoding=False, known_bad=known_bad)

    def _run(self, convert: _Convert, *, encoding: bool, known_bad: Ranges = ()) -> None:
        pairs, passed_over = [], []
        for name in self.inputs:
            try:
                pairs.append((name, self._output_of(name, encoding)))
            except _NoOutputNameError as error:
                passed_over.append(Outcome.of_error(name, error))
        _refuse_clashes(pairs)
        for pair in pairs:
            self._refuse_idle_options(*pair)
        on_stdout = any(endpoints.is_standard_output(output) for _, output in pairs)
        printer = Printer(as_json=self.as_json, quiet=self.quiet, data_on_stdout=on_stdout)
        with printer.session():
            for outcome in passed_over:
                printer.outcome(outcome)
            for name, output in pairs:
                try:
                    outcome = self._convert(convert, name, output, printer, encoding, known_bad)
                except BrokenPipeError:
                    raise
                except (EccError, OSError, MemoryError) as error:
                    outcome = Outcome.of_error(self._blamed(name, error), error)
                routine = self.is_filter and outcome.status != Status.REPAIRED
                printer.outcome(outcome, routine=routine)
                if not outcome.ok and endpoints.is_standard_output(output):
                    break  # what came next would seem to follow without a gap

    def _convert(
        self,
        convert: _Convert,
        name: str,
        output: str,
        printer: Printer,
        encoding: bool,
        known_bad: Ranges,
    ) -> Outcome:
        # If both sides could listen, the input does.
        link = self.link._replace(listen=None) if takes(name, "listen") else self.link
        with endpoints.open_input(name, self.link, known_bad=known_bad) as source:
            if os.path.isdir(output) and not endpoints.is_nameless(output):
                raise because(Reason.FOLDER_AS_OUTPUT, OSError(errno.EISDIR, "is a folder", output))
            with endpoints.open_output(output, source, overwrite=self.force, link=link) as sink:
                printer.progress.begin(endpoints.size_of(source))
                outcome, worth_keeping = convert(name, source, sink, printer.progress.advance)
                if worth_keeping and (warnings := endpoints.commit(sink, source)):
                    outcome.extras["warnings"] = warnings
            if receipt := getattr(sink, "receipt", None) if link.receipt else None:
                outcome.extras["receipt"] = asdict(receipt)
                if not self.as_json:
                    print(receipt.to_json(), flush=True)
            if self.remove and outcome.ok:
                assert isinstance(source, DiskFile) and isinstance(sink, AtomicFile)
                _remove(source, sink.path, outcome, encoding)
        return outcome

    def _blamed(self, name: str, error: Exception) -> str:
        """People are told of the file that is at fault. In JSON, `path` is always the input."""
        other = getattr(error, "filename", None)
        return other if isinstance(other, str) and not self.as_json else name

    def _output_of(self, name: str, encoding: bool) -> str:
        folder = self.output
        if folder is not None and not _is_folder(folder):
            if len(self.inputs) > 1 and not endpoints.is_standard_output(folder):
                raise UsageError(
                    f"with several inputs -o names a folder, and '{folder}' is not one"
                )
            return folder
        if endpoints.is_nameless(name):
            if folder is None:
                return endpoints.STANDARD
            raise UsageError(f"'{name}' gives no name to use in {folder}; name the file with -o")
        output = _with_suffix(name) if encoding else _without_suffix(name)
        return output if folder is None else os.path.join(folder, os.path.basename(output))

    def _refuse_idle_options(self, name: str, output: str) -> None:
        if self.link.receipt and not takes(output, "receipt"):
            raise UsageError("--receipt needs the address of a store: -o tcp://HOST:PORT")
        for option, sides in (
            ("listen", {"the input": name, "the output": output}),
            ("rate", {"the output": output}),
            ("silence", {"the input": name}),
            ("baud", {"the input": name, "the output": output}),
        ):
            heeded = any(takes(side, option) for side in sides.values())
            if getattr(self.link, option) is not None and not heeded:
                forms = " or ".join(kind.form for kind in SCHEMES.values() if option in kind.takes)
                raise UsageError(f"--{option} needs {forms} as {' or '.join(sides)}")
        if self.remove and (_is_no_file(name) or os.path.islink(name)):
            raise UsageError(f"--rm removes only regular files, and '{name}' is not one; omit it")
        if self.remove and _is_no_file(output):
            raise UsageError("--rm needs an output that it can read back; write to a file")


def announcer(listen: bool, quiet: bool) -> Callable[[str], None] | None:
    """The `listen` of `LinkOptions`."""

    def announce(url: str) -> None:
        if not quiet:
            print(f"listening on {url}", file=sys.stderr, flush=True)

    return announce if listen else None


def _remove(source: DiskFile, output: str, outcome: Outcome, encoding: bool) -> None:
    from eccstream.container.removal import remove_input

    try:
        remove_input(source, output, encoded=encoding)
    except (EccError, OSError) as error:
        outcome.status = Status.ERROR
        outcome.message = f"{output} was written, but this was kept: {explain(error, source.path)}"
    outcome.extras["removed"] = outcome.ok


def _refuse_clashes(pairs: list[tuple[str, str]]) -> None:
    """With -f one output would replace another, or an input that is still to be read."""
    if len(pairs) < 2:
        return
    taken = {_real(name): f"the input '{name}'" for name, _ in pairs}
    for name, output in pairs:
        if not endpoints.is_standard_output(output):
            if other := taken.get(real := _real(output)):
                raise UsageError(f"the output of '{name}' would replace {other}; do them apart")
            taken[real] = f"that of '{name}'"


def _real(path: str) -> str:
    return os.path.normcase(os.path.realpath(path))


def _is_folder(output: str) -> bool:
    if scheme_of(output) or endpoints.is_standard_output(output):
        return False
    return output.endswith(("/", os.sep)) or os.path.isdir(output)


def _is_no_file(name: str) -> bool:
    special = endpoints.is_nameless(name) or endpoints.is_standard_output(name)
    return special or endpoints.is_stream(name)


def _with_suffix(name: str) -> str:
    if endpoints.is_stream(name):
        raise _NoOutputNameError("is not a regular file; name the output with -o")
    return name + CONTAINER_SUFFIX


def _without_suffix(name: str) -> str:
    if is_ours(os.path.basename(name)):
        raise _NoOutputNameError("does not hold the data; use repair on what it protects")
    output = strip_suffix(name, CONTAINER_SUFFIX)
    if output in (name, "", "-") or output.endswith(("/", os.sep)):
        raise _NoOutputNameError(f"is not named NAME{CONTAINER_SUFFIX}; name the output with -o")
    return output
