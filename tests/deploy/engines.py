"""Two ways to build the image and run it: read-only, without capabilities, on loopback alone."""

import contextlib
import ctypes
import json
import os
import shutil
import subprocess
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import psutil

from tests.deploy.base_image import base_archive, mirror_flag
from tests.deploy.pip_secrets import secret_flags
from tests.deploy.tools import CHECKOUT, DEPLOY, need, output
from tests.net.peers import PATIENCE

_BUILD_SECONDS = 1200
_CLONE_NEWNET = 0x40000000


class Container(NamedTuple):
    """The image, running its own entry point. `ports` maps its ports to ours."""

    ports: dict[int, int]
    execute: Callable[..., str]
    terminate: Callable[[], None]
    wait: Callable[[], tuple[int, str]]
    is_running: Callable[[], bool]


def has_docker_engine():
    """The client alone is common, so look for the socket that it would use."""
    if not shutil.which("docker"):
        return False
    endpoint = output("docker", "context", "inspect", "--format={{.Endpoints.docker.Host}}")
    return os.access(endpoint.strip().removeprefix("unix://"), os.W_OK)


def _build_arguments(folder, tag):
    return [*secret_flags(folder), "--file", DEPLOY / "Dockerfile", "--tag", tag, CHECKOUT]


def _exposed(config):
    return [int(port.partition("/")[0]) for port in config["ExposedPorts"]]


class Docker:
    def __init__(self, folder, cleanup):
        self._tag = f"eccstream-smoke:{uuid.uuid4().hex}"
        output("docker", "build", *_build_arguments(folder, self._tag), timeout=_BUILD_SECONDS)
        cleanup.callback(output, "docker", "rmi", self._tag)
        self.config = json.loads(output("docker", "image", "inspect", self._tag))[0]["Config"]
        self._run = ["docker", "run", "--read-only", "--cap-drop=ALL"]

    def shell(self, script):
        """Run a script in the image, with an empty volume at /archive."""
        options = ["--rm", "--tmpfs=/archive:mode=1777", "--entrypoint=sh"]
        return output(*self._run, *options, self._tag, "-euc", script)

    @contextlib.contextmanager
    def started(self, options=(), command=()):
        ports = _exposed(self.config)
        published = [f"--publish=127.0.0.1::{port}" for port in ports]
        name = output(*self._run, "--detach", *published, *options, self._tag, *command).strip()

        def wait():
            status = int(output("docker", "wait", name, timeout=PATIENCE))
            log = subprocess.run(["docker", "logs", name], capture_output=True, text=True)
            return status, log.stderr

        try:
            yield Container(
                {p: int(output("docker", "port", name, p).rpartition(":")[2]) for p in ports},
                lambda *command: output("docker", "exec", name, *command),
                lambda: output("docker", "kill", "--signal=TERM", name),
                wait,
                lambda: "true" in output("docker", "inspect", "--format={{.State.Running}}", name),
            )
        finally:
            output("docker", "rm", "--force", name)


class Buildah:
    def __init__(self, folder, cleanup, cache):
        assert os.geteuid() == 0, "no Docker engine is running, and buildah's way needs root"
        self._volume, storage = folder / "archive", folder / "storage"
        cleanup.callback(shutil.rmtree, storage)
        self._buildah = [need("buildah"), "--storage-driver=vfs", f"--root={storage}"]
        self._buildah.append(f"--runroot={folder / 'state'}")
        base = self._do("from", "scratch")
        self._do("add", base, base_archive(cache), "/")
        self._do("commit", "--rm", base, "base")
        options = ["--isolation=chroot", "--pull-never", "--build-arg=BASE_IMAGE=localhost/base"]
        options.append(mirror_flag(folder))
        # The OCI format has no health check.
        self._do("bud", *options, "--format=docker", *_build_arguments(folder, "eccstream"))
        self.config = json.loads(self._do("inspect", "eccstream"))["Docker"]["config"]
        self._container = self._do("from", "--pull-never", "localhost/eccstream")
        self._root = Path(self._do("mount", self._container))
        self._read_only = _read_only_mounts(self._root)

    def _do(self, *words):
        return output(*self._buildah, *words, timeout=_BUILD_SECONDS).strip()

    def _run(self, *options):
        confined = ["--isolation=chroot", "--cap-drop=ALL", *self._read_only]
        return [*self._buildah, "run", *confined, *options, self._container, "--"]

    def shell(self, script):
        """Run a script in the image, with an empty volume at /archive."""
        self._volume.mkdir()
        self._volume.chmod(0o1777)
        try:
            return output(*self._run(f"--volume={self._volume}:/archive"), "sh", "-euc", script)
        finally:
            shutil.rmtree(self._volume)

    @contextlib.contextmanager
    def started(self, options=(), command=()):
        for option in options:
            if option.startswith("--volume="):  # buildah cannot make its place in a read-only root
                (self._root / option.partition(":/")[2]).mkdir(parents=True, exist_ok=True)
        command = [
            *self._run(*options),
            *self.config["Entrypoint"],
            *(command or self.config["Cmd"]),
        ]
        streams = {"stdin": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        with _own_network(), subprocess.Popen(command, **streams) as buildah:

            def family():
                return psutil.Process(buildah.pid).children(recursive=True)

            def terminate():  # buildah does not pass the signal on
                [daemon] = [child for child in family() if child.name() == "eccstreamd"]
                daemon.terminate()

            def wait():
                _, log = buildah.communicate(timeout=PATIENCE)
                return buildah.returncode, log

            try:
                yield Container(
                    {port: port for port in _exposed(self.config)},
                    lambda *command: output(*self._run(), *command),
                    terminate,
                    wait,
                    lambda: buildah.poll() is None,
                )
            finally:
                if buildah.poll() is None:
                    for child in family():
                        with contextlib.suppress(psutil.NoSuchProcess):
                            child.kill()


def _read_only_mounts(root):
    """buildah has no --read-only, so cover each folder. / and /run remain, and are root's alone."""
    for name in ("hosts", "hostname", "resolv.conf"):  # buildah mounts its own on these
        (root / "etc" / name).touch()
    return [
        f"--volume={path}:/{path.relative_to(root)}:ro"
        for path in (*root.iterdir(), *(root / "run").iterdir())
        if path.name not in ("dev", "proc", "run", "sys") and not path.is_symlink()
    ]


@contextlib.contextmanager
def _own_network():
    """Give this thread and its children a network of loopback alone.

    A chroot shares the machine's, and the image listens on fixed ports of every address.
    """
    libc = ctypes.CDLL(None, use_errno=True)
    with open("/proc/thread-self/ns/net") as former:
        assert libc.unshare(_CLONE_NEWNET) == 0, os.strerror(ctypes.get_errno())
        try:
            output(need("ip"), "link", "set", "lo", "up")
            yield
        finally:
            assert libc.setns(former.fileno(), _CLONE_NEWNET) == 0
