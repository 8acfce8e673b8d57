"""A set or a sidecar inside a tar or an image is never cut out of it."""

import os
import tarfile

import pytest

from eccstream import archive
from tests.support import rot, write_old


@pytest.fixture(params=["set", "sidecar"])
def protected(request, tmp_path):
    """What to name, its parity file, the photo, and the options that protect it."""
    (tmp_path / "p").mkdir()
    photo = write_old(tmp_path / "p/photo", os.urandom(2 << 20))
    if request.param == "set":
        found = photo.parent, photo.with_name("parity.eccs"), photo, {"set": True}
    else:
        found = photo, photo.with_name("photo.eccp"), photo, {}
    assert archive.protect(found[0], **found[3])[-1].status == "protected"
    return found


def bury(parity, photo, order):
    image = parity.parent.with_name("image")
    with tarfile.open(image, "w") as tar:
        for path in (photo, parity)[::order]:
            tar.add(path, path.name)
    image.replace(parity)
    return parity.read_bytes()


def hole(data):
    return data[:50_000] + bytes(100_000) + data[150_000:]


@pytest.mark.parametrize("order", [1, -1], ids=["last", "first"])
@pytest.mark.parametrize("harm", [bytes, hole], ids=["sound", "partly lost"])
def test_no_command_writes_to_it(protected, order, harm):
    named, parity, photo, options = protected
    rot(parity, harm)
    image = bury(parity, photo, order)
    for run in (
        lambda: archive.repair(named),
        lambda: archive.repair(named, force=True),
        lambda: archive.protect(named, force=True, **options),
    ):
        assert any("among other data" in outcome.message for outcome in run())
        assert parity.read_bytes() == image
    photo.write_bytes(b"edited")
    assert not archive.protect(named, update=True, **options)[-1].ok
    assert parity.read_bytes() == image


def test_one_that_is_only_partly_lost_is_made_anew(protected):
    named, parity, _, _ = protected
    sound = parity.read_bytes()
    rot(parity, hole)
    assert archive.repair(named)[-1].status == "repaired"
    assert parity.read_bytes() == sound
