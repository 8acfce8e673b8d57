"""Broadcast and multicast, in a network namespace from which nothing leaves."""

import os
import shutil
import subprocess

import pytest

from tests.support import ECCSTREAM, random_bytes

LINK = """
ip link set lo up
ip link add near type veth peer name far
ip address add 192.0.2.1/24 broadcast + dev near
ip link set near up
ip link set far up
"""


def in_a_namespace(script, folder):
    command = ["unshare", "--user", "--map-root-user", "--net", "sh", "-ec"]
    if not (shutil.which("unshare") and shutil.which("ip")):
        pytest.skip("it needs unshare and ip")
    if subprocess.run([*command, LINK], capture_output=True).returncode:
        pytest.skip("this user cannot make a network namespace")
    return subprocess.run(
        [*command, LINK + script],
        cwd=folder,
        env=os.environ | {"ECC": ECCSTREAM},
        capture_output=True,
        text=True,
        timeout=120,
    )


@pytest.mark.parametrize(
    ("setup", "listen", "target", "listeners"),
    [
        ("", "", "192.0.2.255", 1),
        ("ip route add 239.0.0.0/8 dev near", "239.1.2.3", "239.1.2.3", 2),
        ("ip address add fe80::1/64 dev near nodad", "[ff12::7%near]", "[ff12::7%near]", 1),
    ],
    ids=["broadcast", "multicast", "ipv6"],
)
def test_every_listener_gets_the_file(tmp_path, setup, listen, target, listeners):
    if "::" in listen and not os.path.exists("/proc/net/if_inet6"):
        pytest.skip("there is no IPv6")
    (tmp_path / "file").write_bytes(random_bytes(20_000))
    script = f"""{setup}
    mkfifo ready
    for n in $(seq {listeners}); do
        timeout 60 "$ECC" decode 'udp://{listen}:7000' --listen --json -o got$n 2>ready &
        read line <ready
    done
    "$ECC" encode file -o 'udp://{target}:7000'
    wait"""
    done = in_a_namespace(script, tmp_path)
    assert done.returncode == 0, done.stderr
    assert [path.read_bytes() for path in tmp_path.glob("got*")] == [
        random_bytes(20_000)
    ] * listeners


def test_a_group_without_a_route(tmp_path):
    done = in_a_namespace('timeout 60 "$ECC" decode udp://239.1.2.3:7000 --listen -o got', tmp_path)
    assert (done.returncode, "no route leads to that group" in done.stderr) == (1, True)
