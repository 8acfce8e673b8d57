"""What people who know gzip.open, fsspec and pandas expect."""

import gc
import io
import os
from pathlib import Path

import pytest

import eccstream
from tests.stream.forge import forged_frame
from tests.support import KIB, overwritten, random_bytes, run

TEXT = "naïve\nlines ☃\n" * 2000
DATA = random_bytes(400 * KIB)
FRAMED = eccstream.encode(DATA, span=60 * KIB)
RUINED = overwritten(FRAMED, 80 * KIB, bytes(30 * KIB))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file.ecc"


@pytest.mark.parametrize(
    "options",
    [
        {"encoding": "utf-8"},
        {"encoding": "utf-16"},
        {"encoding": "utf-8-sig", "newline": "\r\n"},
        {"encoding": "ascii", "errors": "backslashreplace"},
    ],
)
def test_text_is_stored_and_read_as_by_the_built_in_open(path, options):
    plain, stored = path.with_suffix(""), io.BytesIO()
    with open(plain, "w", **options) as file:
        file.write(TEXT)
    for target in (path, stored):
        with eccstream.open(target, "wt", **options) as file:
            file.write(TEXT)
    assert path.read_bytes() == stored.getvalue() == eccstream.encode(plain.read_bytes())
    path.write_bytes(overwritten(stored.getvalue(), 0, bytes(KIB)))
    with eccstream.open(path, "rt", **options) as file, open(plain, **options) as expected:
        assert list(file) == list(expected)
        assert file.report.rebuilt_sectors == 1


def test_text_that_is_not_finished_keeps_the_old_file(path):
    path.write_bytes(b"old")
    with pytest.raises(KeyError), eccstream.open(path, "wt", encoding="utf-8") as file:
        file.write(TEXT)
        raise KeyError
    assert file.closed
    file = eccstream.open(path, "wt", encoding="utf-8")
    file.write(TEXT)
    with pytest.warns(UserWarning, match="never closed"):
        del file
        gc.collect()
    assert (path.read_bytes(), os.listdir(path.parent)) == (b"old", [path.name])


def test_so_does_an_exception_in_a_wrapper_but_not_a_close_that_is_meant(path):
    path.write_bytes(b"old")
    with pytest.raises(KeyError), io.TextIOWrapper(eccstream.open(path, "wb"), "utf-8") as file:
        file.write(TEXT)
        raise KeyError
    assert (path.read_bytes(), os.listdir(path.parent)) == (b"old", [path.name])
    file = io.TextIOWrapper(eccstream.open(path, "wb"), "utf-8")
    try:
        raise KeyError
    except KeyError:
        file.write("so far")
        file.close()
    assert eccstream.decode(path.read_bytes()) == b"so far"


def test_flushed_text_reaches_a_file_object():
    stored = io.BytesIO()
    with eccstream.open(stored, "wt", encoding="utf-8") as file:
        print("now", file=file, flush=True)
        assert eccstream.Decoder().feed(stored.getvalue()) == b"now\n"


@pytest.mark.parametrize(
    ("mode", "options", "error"),
    [
        ("wb", {"encoding": "utf-8"}, eccstream.UsageError),
        ("wt", {"encoding": "no such"}, LookupError),
        ("wt", {"encoding": "utf-8", "newline": "x"}, ValueError),
        ("xt", {"encoding": "utf-8"}, FileExistsError),
        ("wb", {"salvage": True}, eccstream.UsageError),
        ("wb", {"code": "bch", "redundancy": 5}, eccstream.UsageError),
        ("wb", {"redundancy": 0.1}, eccstream.UsageError),
    ],
)
def test_wrong_options_change_nothing(path, mode, options, error):
    path.write_bytes(b"old")
    with pytest.raises(error):
        eccstream.open(path, mode, **options)
    assert (path.read_bytes(), os.listdir(path.parent)) == (b"old", [path.name])


def test_redundancy_and_salvage_give_what_the_commands_do(path):
    encoded = run("encode", "--redundancy", "30", stdin=DATA).stdout
    with eccstream.open(path, "wb", redundancy="30%") as file:
        file.write(DATA)
    assert path.read_bytes() == eccstream.encode(DATA, redundancy=30) == encoded
    with pytest.warns(RuntimeWarning, match="lost: bytes 72432-102671"):
        salvaged = eccstream.decode(RUINED, salvage=True)
    assert salvaged == run("decode", "--salvage", stdin=RUINED).stdout
    assert salvaged == overwritten(DATA, 72_432, bytes(30_240))


@pytest.mark.parametrize("damaged", [RUINED, RUINED[:200_000], FRAMED[: 69 * KIB]], ids=len)
def test_a_salvaging_reader_warns_and_seeks(damaged):
    with pytest.warns(RuntimeWarning):
        expected = eccstream.decode(damaged, salvage=True)
    with pytest.warns(RuntimeWarning), eccstream.open(io.BytesIO(damaged), salvage=True) as file:
        assert file.seek(0, io.SEEK_END) == len(expected)
        file.seek(60_000)
        assert file.read(50_000) == expected[60_000:110_000]
        file.seek(0)
        assert file.read() == expected
        assert file.report.lost_ranges


@pytest.mark.filterwarnings("error")
def test_salvage_is_silent_if_all_is_mended_and_raises_if_nothing_is_left():
    assert eccstream.decode(FRAMED[100:], salvage=True) == DATA
    assert eccstream.open(io.BytesIO(FRAMED[100:]), salvage=True).read() == DATA
    with pytest.raises(eccstream.DamageError):
        eccstream.decode(FRAMED[:500], salvage=True)
    with pytest.raises(eccstream.DamageError):
        eccstream.open(io.BytesIO(FRAMED[:500]), salvage=True).read()


def test_salvage_fills_no_memory_with_a_made_up_gap():
    with pytest.raises(eccstream.LimitError, match="zeros in memory"):
        eccstream.decode(forged_frame(b"x", offset=1 << 40), salvage=True)


@pytest.mark.parametrize("function", [eccstream.verify, eccstream.decode])
@pytest.mark.parametrize("name", ["a.ecc", Path("a.ecc")])
def test_a_path_is_sent_to_the_functions_that_take_one(function, name):
    with pytest.raises(TypeError, match=r"eccstream\.archive\.verify\(path\)"):
        function(name)


@pytest.fixture
def fsspec():
    module = pytest.importorskip("fsspec")
    eccstream.register_fsspec()
    return module


@pytest.mark.parametrize("store", ["memory://", "local://", "simplecache::memory://"])
def test_fsspec_writes_appends_and_mends(fsspec, path, store):
    url = f"{store}{path}"
    with fsspec.open(url, "wt", compression="infer", encoding="utf-8") as file:
        file.write(TEXT)
    plain = url.removeprefix("simplecache::")
    with fsspec.open(plain) as file:
        container = file.read()
    assert container == eccstream.encode(TEXT.encode())
    with fsspec.open(plain, "wb") as file:
        file.write(container[2000:])
    with fsspec.open(plain, "ab", compression="ecc") as file:
        file.write(b"more")
    with fsspec.open(plain, "rt", compression="infer", encoding="utf-8") as file:
        assert file.read() == TEXT + "more"


def test_half_a_file_written_through_fsspec_never_reads_as_whole(fsspec, path):
    opened = fsspec.open(path, "wt", compression="ecc", encoding="utf-8")
    with pytest.warns(RuntimeWarning, match="no end mark"), pytest.raises(KeyError), opened as file:
        file.write("half")
        raise KeyError
    with pytest.raises(eccstream.DamageError) as failure:
        eccstream.decode(path.read_bytes())
    assert failure.value.verified == b"half"
    try:
        raise KeyError
    except KeyError:
        with opened as file:
            file.write("a crash report")
    assert eccstream.decode(path.read_bytes()) == b"a crash report"


def test_pandas_and_dask_read_and_write_tables(fsspec, tmp_path):
    pandas, frames = pytest.importorskip("pandas"), pytest.importorskip("dask.dataframe")
    table = pandas.DataFrame({"n": range(5000), "square": [n * n for n in range(5000)]})
    url, ecc = f"memory://{tmp_path}/t.csv.ecc", {"compression": "ecc"}
    table.to_csv(url, index=False, storage_options=ecc)
    with fsspec.open(url) as file:
        assert file.read() == eccstream.encode(table.to_csv(index=False).encode())
    assert pandas.read_csv(url, storage_options=ecc).equals(table)
    with fsspec.open(url, "wb", compression="ecc") as file:
        table.to_parquet(file)
    with fsspec.open(url, compression="ecc") as file:
        assert pandas.read_parquet(file).equals(table)

    pattern = f"{tmp_path}/part-*.csv.ecc"
    frames.from_pandas(table, npartitions=3).to_csv(pattern, index=False, compression="ecc")
    for part in tmp_path.iterdir():
        part.write_bytes(overwritten(part.read_bytes(), 0, bytes(4 * KIB)))
    read = frames.read_csv(pattern, blocksize=None).compute()
    assert read.reset_index(drop=True).equals(table)
