"""How folder.bin was made: a send from which one file's content is missing. Never remake it."""

from pathlib import Path

from eccstream.codes.spec import LONG_CODE
from eccstream.net.oneway.parcels import BLOCK, FILE, FOLDER, Entry, Parcel, Piece, digest_of

SEND, LOST = b"\x01\x23\x45\x67\x89\xab\xcd\xef", "t/lost"
LONG = bytes(at * at % 251 for at in range(BLOCK + 10))
FILES = {
    "t/empty": (b"", 0),
    "t/hollow": None,
    "t/long": (LONG, 1_700_000_000_123_456_789),
    "t/é/old": (b"before 1970\n", -1_500_000_000),
}


def parcels():
    entries, contents = [], []
    for number, (name, file) in enumerate((FILES | {LOST: (b"never seen", 1)}).items()):
        content, time = file or (b"", 0)
        facts = len(content), time, digest_of(content, 0)
        entries.append(Entry(number, FILE if file else FOLDER, name.encode(), *facts))
        contents.append(content)
    empty, hollow, long, old, _ = entries
    listed = Parcel(SEND, 5, [*map(Piece, entries)], is_list=True)
    return [
        listed,
        Parcel(SEND, 5, [Piece(empty), Piece(hollow), Piece(long, 0, LONG[:BLOCK])]),
        Parcel(SEND, 5, [Piece(long, BLOCK, LONG[BLOCK:]), Piece(old, 0, contents[3])]),
        Parcel(SEND, 5, [], is_end=True),
    ]


if __name__ == "__main__":
    with open(Path(__file__).with_name("folder.bin"), "xb") as recording:
        recording.writelines(parcel.seal(LONG_CODE) for parcel in parcels())
