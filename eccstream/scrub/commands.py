"""What a user can ask for. Each command is its own type, with just its own options."""

from __future__ import annotations

from dataclasses import dataclass, field

from eccstream.codes.spec import CodeSpec
from eccstream.repair.assess import Checking
from eccstream.repair.judgement import Rule
from eccstream.sets.surviving import Need


@dataclass(frozen=True)
class Scope:
    """Where the files are, and their parity.

    Attributes:
        set_file: The set of the one folder, if it is neither in it nor in a store.
        whole: A folder stands for its set or its guard, and is not walked.
    """

    paths: tuple[str, ...]
    store: str | None = None
    excludes: tuple[str, ...] = ()
    set_file: str | None = None
    whole: bool = False


@dataclass(frozen=True)
class Verify:
    checking: Checking = field(default_factory=Checking)


@dataclass(frozen=True)
class Repair:
    """Attributes:
    force: Any difference is damage.
    restore: Bring back all that is gone, also what may have been deleted on purpose.
    """

    checking: Checking = field(default_factory=Checking)
    force: bool = False
    restore: bool = False
    keep_undo: bool = True
    dry_run: bool = False


@dataclass(frozen=True)
class Copy:
    """A repair into another place. With `previous`, it gives the content before an edit."""

    output: str
    checking: Checking = field(default_factory=Checking)
    force: bool = False
    salvage: bool = False
    previous: bool = False


@dataclass(frozen=True)
class Undo:
    force: bool = False


@dataclass(frozen=True)
class Protect:
    """Attributes:
    spec: The code for new parity; if None, that of the old, or else the default.
    force: Take all files as good.
    need: For a set, what chooses its code in place of `spec`.
    """

    spec: CodeSpec | None = None
    update: bool = False
    prune: bool = False
    force: bool = False
    dry_run: bool = False
    need: Need | None = None


@dataclass(frozen=True)
class Accept:
    """Take just the files that are named as they are, or as gone."""

    spec: CodeSpec | None = None
    dry_run: bool = False


Command = Verify | Repair | Copy | Undo | Protect | Accept


def checking_of(command: Command) -> Checking:
    """An update must see rot on the disk, also where the cache still holds the good bytes."""
    if isinstance(command, Verify | Repair | Copy):
        return command.checking
    return Checking(cached=isinstance(command, Protect) and not command.update)


def rule_of(command: Command) -> Rule:
    return Rule.FORCED if isinstance(command, Repair | Copy) and command.force else Rule.EDITABLE


def takes_as_good(command: Command) -> bool:
    return isinstance(command, Accept) or (isinstance(command, Protect) and command.force)


def is_dry(command: Command) -> bool:
    return isinstance(command, Repair | Protect | Accept) and command.dry_run
