"""The next step at the prompt, for each reason."""

from __future__ import annotations

from eccstream.outcome import Outcome
from eccstream.reasons import Reason

_DECIDE = "repair -f mends it, protect -f takes it as it is"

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
    Reason.IS_SIDECAR: "run verify or repair on the file that it protects",
    Reason.CUT_SHORT: "copy or download it again",
    Reason.LINE_ENDS: "copy it again from its source, in binary mode",
    # Repairs
    Reason.REPAIR_INTERRUPTED: "run repair again",
    Reason.HALF_REPAIRED: "run repair again; or if the file is good, run protect -f",
    Reason.EDITED_WHILE_HALF_REPAIRED: "protect -f takes it as it is, repair -f undoes the edit",
    Reason.CANNOT_MEND_IN_PLACE: "or use -o",
    Reason.PARITY_EXCEEDED: "restore it from a backup, or save the rest with repair --salvage -o",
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
    # Sidecars
    Reason.NO_SIDECAR: "run protect, or give its --store",
    Reason.HAS_SIDECAR: "use --update to refresh it, or -f to replace it",
    Reason.NOT_A_SIDECAR: "replace it with protect -f",
    Reason.SIDECAR_RUINED: "if the file is good, run protect -f",
    Reason.WRONG_SIDECAR: "put the right one back, or give both their old names, or run protect -f",
    Reason.EDITED: "protect --update accepts the edit, repair --force undoes it",
    # Devices
    Reason.DEVICE_NEEDS_PLACE: "use --store DIR or -o NAME.eccp",
    Reason.DEVICE_DIFFERS: "repair -o writes a mended copy, repair -f mends it in place",
    # Trees and stores
    Reason.GONE: "restore it, or drop its sidecar with protect --prune",
    Reason.STRAY_SIDECAR: "remove that, or skip it with --exclude",
    Reason.MOVED_AND_DAMAGED: "repair mends it where it is",
    Reason.ORIGIN_UNSURE: "give it its old name and run repair, or accept it with protect -f",
    Reason.COPIED_OVER: "protect -f takes it as it is, repair -f brings its old content back",
    Reason.SIDECAR_NEEDED: "run repair, and then this again",
    Reason.TREE_EMPTY: "mount it, or use -f",
    Reason.INSIDE_STORE: "name the tree, and give the store with --store",
    # Sets
    Reason.HAS_SET: "use --update to refresh it, or -f to replace it",
    Reason.SET_LEFT: "protect --update refreshes it",
    Reason.NOT_A_SET: "if the folder is good, run protect --set -f",
    Reason.SET_RUINED: "if the folder is good, run protect --set -f",
    Reason.SET_INCOMPLETE: "see to the files named above, then run protect --set --update",
    Reason.SET_ELSEWHERE: "name that folder, and give this file with --set, or to protect with -o",
    Reason.SET_NOT_WRITTEN: "see to those, or leave them out with --exclude",
    Reason.NOT_A_MEMBER: "protect --set --update adds it",
    Reason.MEMBER_LOST: "put back what you have of the lost files, and run repair again",
    Reason.NOT_PRUNED: "bring it back with repair, or drop it with protect --set --prune",
    Reason.NAME_TAKEN: "move that away and run repair, or use repair -o",
    Reason.DISPUTED: "protect --set -f takes it as it is, repair -f sides with the set",
    Reason.LEFT_OUT: "if that is meant, add --prune",
}


def advised(outcome: Outcome) -> str:
    """The cause, and then the next step."""
    advice = ADVICE.get(outcome.reason) if outcome.reason else None
    if advice and "set" in outcome.extras:  # a member has no parity of its own to replace
        advice = advice.replace("protect -f", "protect --set -f").replace(
            "protect --update", "protect --set --update"
        )
    kept = outcome.reason == Reason.DISPLACED_KEPT and outcome.extras.get("undo_file")
    return "; ".join(
        filter(None, [outcome.message, f"what it replaced is in {kept}" if kept else "", advice])
    )
