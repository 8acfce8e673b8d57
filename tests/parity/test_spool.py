import tempfile

import numpy as np
import pytest

from eccstream.parity.spool import Spool


def rows_for(keys):
    return (keys * 7).astype("<u4").view(np.uint8).reshape(-1, 4)


@pytest.mark.parametrize("memory", [1 << 20, 20_000, 300])
def test_every_range_comes_back_from_memory_or_the_file(memory):
    rng = np.random.default_rng(memory)
    keys = rng.choice(9000, 3000, replace=False)
    with Spool(4, memory) as spool:
        for number, some in enumerate(np.array_split(keys, 7)):
            spool.add(some, rows_for(some))
            if number == 3:
                spool.release(8000)
        for start, stop in [
            (0, 9000),
            (5, 5),
            (9000, 9999),
            *np.sort(rng.integers(0, 9000, (9, 2))),
        ]:
            found, rows = spool.get(start, stop)
            assert sorted(found + start) == sorted(keys[(start <= keys) & (keys < stop)])
            assert np.array_equal(rows, rows_for(found + start))


def test_only_what_outgrows_the_memory_needs_a_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with Spool(4, 2000) as spool:
        spool.add(np.arange(100), rows_for(np.arange(100)))
        with pytest.raises(OSError, match=r"working file.*TMPDIR"):
            spool.add(np.array([100]), rows_for(np.array([100])))
