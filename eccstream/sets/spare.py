"""How much more a set could still bring back."""

from __future__ import annotations

from collections.abc import Sequence

from eccstream.outcome import Outcome, Status
from eccstream.parity.spread import Spread
from eccstream.sets.survey import Survey
from eccstream.stream.strength import longest_run
from eccstream.text import count_of, format_size


def spare_bytes(spread: Spread, used: float = 0.0) -> int:
    """The most that may be lost in one place, with a share of the parity `used` up already."""
    run = longest_run(spread.spec, spread.stripes, spread.sector_size) if spread.size else 0
    return min(int(run * (1 - used)), spread.size)


def describe_spare(own: Outcome, survey: Survey, lacking: Sequence[int]) -> None:
    """Add to a set's own outcome what it can still do without the members that are `lacking`."""
    manifest, spread = survey.manifest, survey.stored.spread
    # Of a file that is damaged only the bad sectors count, and the survey has weighed those.
    wholly = [m for m in lacking if m in survey.edited or m not in survey.compared]
    used = survey.capacity_used if len(wholly) < len(lacking) else 0.0
    used = max(used, survey.load_of(wholly)) if wholly else used
    files, total = manifest.count_files(), sum(manifest.sizes)
    edited = sum(manifest.sizes[member] for member in survey.edited)
    spare = min(total, spare_bytes(spread, 1.0 if own.status == Status.BEYOND_REPAIR else used))
    own.report.capacity_used = max(own.report.capacity_used, survey.capacity_used, used)
    own.extras |= {
        "members": files,
        "member_bytes": total,
        "spare_bytes": spare,
        "edited_bytes": edited,
    }
    words = [own.message] if own.message else []
    if edited:
        count = count_of(len(survey.edited), "edited file")
        words.append(f"{format_size(edited)} in {count} counts as lost")
    whole = f"{format_size(total)} in {count_of(files, 'file')}"
    if spare or not total:
        amount = "all" if spare == total else format_size(spare)
        words.append(f"it can still bring back {amount} of {whole}")
    else:
        words.append(f"its parity is used up, so it can bring back no more of {whole}")
    own.message = "; ".join(words)
