"""A Debian base for machines that can pull no image, made from the mirror that apt uses."""

import platform
import tempfile
from pathlib import Path

from tests.deploy.tools import need, output

# What debootstrap copies from this machine or notes about its mirror, and downloads.
_LEFT_OUT = (
    "etc/apt/sources.list",
    "etc/hostname",
    "etc/resolv.conf",
    "var/cache/apt",
    "var/lib/apt/lists/*",
    "var/log/*",
)


def _release_and_mirror():
    release = platform.freedesktop_os_release()["VERSION_CODENAME"]
    mirrors = output("apt-get", "indextargets", "--format=$(REPO_URI)", f"Codename: {release}")
    assert mirrors, "apt knows no mirror; run apt-get update"
    return release, mirrors.split()[0]


def mirror_flag(folder):
    """Lends the mirror to the stage that fetches a compiler, since the base names none."""
    release, mirror = _release_and_mirror()
    sources = folder / "mirror.list"
    sources.touch(0o600)
    sources.write_text(f"deb {mirror} {release} main\n")
    return f"--secret=id=mirror.list,src={sources}"


def base_archive(cache):
    """A tar file of the root filesystem, kept in `cache` since it takes a minute to make."""
    release, mirror = _release_and_mirror()
    archive = cache / f"{release}.tar"
    if not archive.exists():
        with tempfile.TemporaryDirectory() as folder:
            root, partial = Path(folder, "root"), archive.with_suffix(".partial")
            options = ["--variant=minbase", "--include=python3,python3-venv"]
            output(need("debootstrap"), *options, release, root, mirror, timeout=900)
            excludes = [f"--exclude=./{pattern}" for pattern in _LEFT_OUT]
            output("tar", "--create", "--file", partial, *excludes, "--directory", root, ".")
        partial.rename(archive)
    return archive
