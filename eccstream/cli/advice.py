"""The next step at the prompt, for each reason."""

from __future__ import annotations

import os
import shlex

from eccstream.disk.names import GUARD_FOLDER, SET_NAME
from eccstream.outcome import Outcome
from eccstream.reasons import Reason

_DECIDE = "{mend} PATH mends it, {accept} PATH takes it as it is"
_START_AFRESH = (
    "repair --from mends it from another copy; or if every file is good, "
    "protect --set -f starts afresh; "
    "give it your --redundancy and --exclude again"
)
_WANTED_OR_NOT = "{repair} PATH brings it back, {accept} PATH forgets it"
_FROM_A_COPY = "if you have another copy, even a damaged one, use repair --from COPY"

ADVICE = {
    # What was asked for
    Reason.IS_FOLDER: "add -r to take each file in it; "
    "for one parity file that also brings back lost files, use protect --set",
    Reason.NOT_A_FILE: "use encode",
    Reason.NEEDS_OUTPUT: "name an output with -o",
    Reason.OUTPUT_EXISTS: "use -f to replace it",
    Reason.OUTPUT_IS_TERMINAL: "use -o FILE, a pipe, or -f to insist",
    Reason.FOLDER_AS_INPUT: "pipe it through tar, or use protect --set or protect -r",
    Reason.FOLDER_AS_OUTPUT: "name another output with -o",
    Reason.OUT_OF_MEMORY: "free some, or encode with a shorter --span",
    Reason.LOCKED: "try again, or skip it with --exclude",
    # Links
    Reason.MUST_LISTEN: "add --listen",
    Reason.PORT_ZERO: "name the peer's port, or add --listen",
    Reason.NO_PEER: "start the other side first, or wait for it with --listen",
    # Containers
    Reason.EMBEDDED: "use repair -o to extract it, or repair --force",
    Reason.AMONG_DATA: "move it away, and name it with repair --from",
    Reason.IS_SIDECAR: "run verify or repair on the file that it protects",
    Reason.CUT_SHORT: "copy or download it again, or join it to another copy with repair --from",
    Reason.FRAME_LOST: _FROM_A_COPY,
    Reason.FAILS_CHECKSUM: "restore it; or if the list is out of date, {accept} takes it as it is",
    Reason.LINE_ENDS: "copy it again from its source, in binary mode",
    # Repairs
    Reason.REPAIR_INTERRUPTED: "run repair again",
    Reason.HALF_REPAIRED: "run repair again",
    Reason.EDITED_WHILE_HALF_REPAIRED: "{accept} takes it as it is, {mend} undoes the edit",
    Reason.CANNOT_MEND_IN_PLACE: "or use -o",
    Reason.PARITY_EXCEEDED: f"{_FROM_A_COPY}; or save the rest with repair --salvage -o; "
    "{accept} gives up on what is lost",
    Reason.PARITY_WRONG: "repair --deep makes it anew",
    Reason.LINE_ENDS_CONVERTED: "copy it again in binary mode, or convert them back",
    Reason.SALVAGE_BY_DECODING: "for a container, use decode --salvage",
    # Undo
    Reason.DISPLACED_KEPT: "if that was an edit, repair --undo puts it back",
    Reason.CHANGED_SINCE_REPAIR: "if by damage, run repair first; or insist with repair --undo -f",
    Reason.UNDO_UNUSABLE: "move that file away, or repair with --no-undo",
    # Changes that may be edits or damage
    Reason.GROWN: _DECIDE,
    Reason.EMPTIED: _DECIDE,
    Reason.ZERO_FILLED: _DECIDE,
    Reason.LOST_ITS_END: _DECIDE,
    Reason.FLIPPED_BITS: _DECIDE,
    Reason.BLANK_BLOCKS: _DECIDE,
    Reason.TIMES_LOST: _DECIDE,
    # Sidecars
    Reason.NO_SIDECAR: "run protect, or give its --store",
    Reason.HAS_SIDECAR: "use --update to refresh it",
    Reason.NOT_A_SIDECAR: "if the file is good, run {accept}",
    Reason.SIDECAR_RUINED: "if the file is good, run {accept}",
    Reason.WRONG_SIDECAR: "put the right one back, or give both their old names, "
    "or if the file is good run {accept}",
    Reason.EDITED: "{update} accepts the edit, {mend} PATH undoes it",
    # Devices
    Reason.DEVICE_NEEDS_PLACE: "use --store DIR or -o NAME.eccp",
    Reason.DEVICE_DIFFERS: "repair -o writes a mended copy, repair -f mends it in place",
    # Trees and stores
    Reason.GONE: "restore it, or have {accept} drop its sidecar",
    Reason.STRAY_SIDECAR: "remove that, or skip it with --exclude",
    Reason.MOVED_AND_DAMAGED: "repair mends it where it is",
    Reason.MOVED_IN_DOUBT: "{accept} takes it as it is; to mend it, "
    "move it back into its old folder, under any name, and run {mend} on it",
    Reason.ORIGIN_UNSURE: "give it its old name, moving aside whatever has that now, "
    "and run repair; or have {accept} take it as it is",
    Reason.COPIED_OVER: "{accept} PATH takes it as it is, {mend} PATH brings its old content back",
    Reason.REPLACED: "{update} accepts that",
    Reason.SIDECAR_NEEDED: "run repair, and then this again",
    Reason.TREE_EMPTY: "mount it, or if it was emptied on purpose, remove its parity",
    Reason.INSIDE_STORE: "name the tree, and give the store with --store",
    # Sets
    Reason.HAS_SET: "use --update to refresh it",
    Reason.SET_LEFT: "protect --update refreshes it",
    Reason.NOT_A_SET: _START_AFRESH,
    Reason.SET_RUINED: _START_AFRESH,
    Reason.SET_INCOMPLETE: "see to the files named above, then run protect --set --update",
    Reason.SET_ELSEWHERE: "name that folder, and give this file with --set, or to protect with -o",
    Reason.SET_NOT_WRITTEN: "see to those first",
    Reason.NOT_A_MEMBER: "{update} adds it",
    Reason.MEMBER_LOST: "if other copies or a disc image hold some of the lost files, "
    "use repair --from COPY; {accept} gives it up",
    Reason.NOT_PRUNED: _WANTED_OR_NOT,
    Reason.GONE_BESIDE_EDIT: _WANTED_OR_NOT,
    Reason.CANNOT_CARRY: "restore it, or to give it up name it in the same {accept}",
    Reason.FOLDER_GONE: "mount it; or if it was deleted, protect -r --prune drops its set, "
    "and the parity of all else that is gone",
    Reason.NAME_TAKEN: "repair -o gives a copy of it, {accept} forgets it",
    Reason.DISPUTED: "{accept} PATH takes it as it is, {mend} PATH sides with this parity",
    Reason.LEFT_OUT: "if that is meant, add --prune, which also forgets all that is gone",
    # Guarded folders
    Reason.DELETED: "{repair} PATH brings it back",
    Reason.NOT_REVIVED: _WANTED_OR_NOT,
    Reason.TOO_MUCH_GONE: "status names them; put some back, "
    "or if that was meant, run {update} --prune, which gives up all that is deleted",
    Reason.PART_LOST: "{update} writes that parity anew",
    Reason.PARITY_LOST: "restore it from a backup; {accept} gives it up",
    Reason.STORE_ELSEWHERE: "mount that and give it with --store; or guard --prune begins afresh",
    Reason.NOT_GUARDED: "run guard on it, or give its --store",
    Reason.BEING_WRITTEN: "try again when that program has closed it",
    Reason.BAD_SETTINGS: "correct that file, or remove it",
    Reason.NO_PREVIOUS: "status lists what can come back",
}


def _commands(outcome: Outcome) -> dict[str, str]:
    """How to ask the parity that an outcome comes from. A set of another name must be named."""
    parity, named, by = outcome.extras.get("set", ""), "", ""
    if parity and os.path.basename(parity).lower() != SET_NAME:
        named, by = f" --set {shlex.quote(parity)}", f" -o {shlex.quote(parity)}"
    store = outcome.extras.get("guard", GUARD_FOLDER)
    if os.path.basename(store) != GUARD_FOLDER:
        named = by = f" --store {shlex.quote(store)}"
    update = f"protect --set --update{by}" if parity else "protect --update"
    return {
        "repair": f"repair{named}",
        "mend": f"repair -f{named}",
        "accept": f"protect --accept{by}",
        "update": f"guard{by}" if "guard" in outcome.extras else update,
    }


def advised(outcome: Outcome) -> str:
    """The cause, and then the next step."""
    advice = ADVICE.get(outcome.reason) if outcome.reason else None
    advice = advice and advice.format(**_commands(outcome))
    kept = outcome.reason == Reason.DISPLACED_KEPT and outcome.extras.get("undo_file")
    return "; ".join(
        filter(None, [outcome.message, f"what it replaced is in {kept}" if kept else "", advice])
    )
