import os

import pytest

from eccstream.disk.names import is_apple_double, match_names, same_name, strip_suffix

NFC, NFD = "caf\u00e9", "cafe\u0301"


@pytest.mark.parametrize(
    ("recorded", "present", "matches"),
    [
        ([f"{NFC}/a"], [f"{NFD}/a", "b"], {f"{NFC}/a": f"{NFD}/a"}),
        ([NFC], [NFD.upper()], {NFC: NFD.upper()}),
        ([NFC], [NFD, NFC.upper()], {NFC: NFD}),
        ([NFC, NFD], [NFD], {NFD: NFD}),
        (["a", "A"], ["A"], {"A": "A"}),
        (["ab"], ["Ab", "aB"], {}),
        (["Ab", "aB"], ["ab"], {}),
        (["\udcff"], ["\udcfe"], {}),
    ],
)
def test_a_name_is_matched_only_where_no_other_could_be_meant(recorded, present, matches):
    assert match_names(recorded, present) == matches


def test_case_counts_in_a_name_and_not_in_a_suffix():
    assert same_name(NFC.encode(), NFD)
    assert not same_name("a", "A")
    assert strip_suffix("A.JPG.ECCP", ".eccp") == "A.JPG"
    assert strip_suffix("eccp", ".eccp") == "eccp"


def test_apple_double_files_are_told_by_name_and_content(tmp_path):
    magic = b"\x00\x05\x16\x07\x00\x02"
    for name, data in (("._a", magic), ("._b", b"mine"), ("c", magic)):
        (tmp_path / name).write_bytes(data)
    os.mkfifo(tmp_path / "._fifo")
    assert [path.name for path in tmp_path.iterdir() if is_apple_double(str(path))] == ["._a"]
