"""Sample data, and damage at stated places: changes to give to `support.rot`."""

import hashlib


def noise(size, seed=""):
    """Bytes that are the same under every version of every library."""
    return hashlib.shake_128(f"eccstream {seed}".encode()).digest(size)


DATA = noise(300_001)
TREE = {"a": noise(20_000, "a"), "sub/b": noise(30_000, "b"), "sub/deep/c": noise(100, "c")}


def flips(*offsets):
    def change(data):
        data = bytearray(data)
        for offset in offsets:
            data[offset] ^= 1 << offset % 8
        return bytes(data)

    return change


def splice(offset, length, replacement):
    return lambda data: data[:offset] + replacement + data[offset + length :]


def run_of(offset, length):
    return splice(offset, length, noise(length, "run"))


def zeros(offset, length):
    return splice(offset, length, bytes(length))


def cut(offset, length):
    return splice(offset, length, b"")


def insert(offset, length):
    return splice(offset, 0, noise(length, f"insert {offset}"))


def all_of(*changes):
    def change(data):
        for step in changes:
            data = step(data)
        return data

    return change
