"""Take a set apart, and put one together from any parts, with good CRCs and digests."""

from eccstream.disk.reading import open_regular
from eccstream.parity.envelope import enveloped, write_container
from eccstream.parity.payload import Payload
from eccstream.sets.stored import StoredSet
from eccstream.stripes.kernels import digest


def payload_of_set(path):
    """The header, the manifest and the body."""
    with open_regular(str(path)) as file:
        stored = StoredSet(file)
        body = Payload(file).read_whole(stored.body_start, stored.spread.body_size)
    return stored.header, stored.manifest, body


def write_payload(path, header, packed_list, body, change=lambda payload: payload):
    header = header._replace(list_size=len(packed_list), list_digest=digest(packed_list))
    payload = change(b"".join(enveloped(header.pack(), packed_list, [body])))
    with open(path, "wb") as file:
        write_container([payload], len(payload), file.write)
