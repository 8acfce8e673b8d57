"""The second step of a run: from the looks and the ruling to what is to be done. No I/O."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from eccstream.match.ruling import Ruling
from eccstream.outcome import Outcome
from eccstream.scrub.gathering import Gathering
from eccstream.scrub.plan.files import FilePlanner
from eccstream.scrub.plan.sets import plan_sets
from eccstream.scrub.steps import Step


@dataclass(frozen=True)
class Plan:
    """Attributes:
    reports: The outcomes that take no work.
    rounds: The steps of one round touch different files, and may run side by side.
    """

    reports: Sequence[Outcome]
    rounds: Sequence[Sequence[Step]]


def make_plan(gathered: Gathering, ruling: Ruling) -> Plan:
    """Sidecars come first, then inner sets, then outer ones: each leaves the next more parity."""
    files = FilePlanner(gathered, ruling)
    rounds = [*files.rounds(), files.tidying(), *plan_sets(gathered, ruling)]
    return Plan(files.reports, [steps for steps in rounds if steps])
