"""What a survey hands over, in both formats: salvage, the deep check, and sectors' CRCs."""

import io
import zlib

import numpy as np
import pytest

from eccstream.codes.spec import parse_spec
from eccstream.disk.reading import KnownBadError, open_regular
from eccstream.parity.copying import MendedCopy
from eccstream.parity.sectors import table_crcs, table_turn
from eccstream.parity.spread import Spread
from eccstream.repair.journal import scratch_journal
from eccstream.sidecar.layout import Layout
from eccstream.sidecar.reader import SidecarReader
from eccstream.stripes import long_code
from eccstream.stripes.kernels import true_runs
from tests.archive.harm import all_of, cut, flips, run_of, splice, zeros
from tests.sidecar.pairs import Pair, bit_errors, lost_blocks
from tests.support import random_bytes, rot

SIZE, SECTOR = 200_001, 64
LAYOUTS = {
    "format 1": Layout(parse_spec("secded:72,64"), SIZE, SECTOR, 20),
    "one band": Spread(parse_spec("bch:255,215"), SIZE, SECTOR, 15),
    "three bands": Spread(parse_spec("bch:255,215"), SIZE, SECTOR, 5),
}


@pytest.fixture(params=LAYOUTS)
def pair(request, tmp_path):
    return Pair(tmp_path, random_bytes(SIZE), LAYOUTS[request.param])


def salvaged(pair):
    """The copy, and the survey that made it."""
    sink = io.BytesIO()
    with open_regular(str(pair.path)) as file, scratch_journal(file, None) as journal:
        mended = MendedCopy(journal)
        survey = pair.survey(keep=mended.keep)
        mended.write(SIZE, sink)
    return sink.getvalue(), survey


def wrong_ranges(data, original):
    differs = np.frombuffer(data, np.uint8) != np.frombuffer(original, np.uint8)
    sectors = np.pad(differs, (0, -SIZE % SECTOR)).reshape(-1, SECTOR).any(axis=1)
    return [(start * SECTOR, min(SIZE, stop * SECTOR)) for start, stop in true_runs(sectors)]


def one_stripe(layout):
    """The sectors of one stripe."""
    if isinstance(layout, Layout):
        return np.arange(7, layout.sectors, layout.stripes)
    return np.flatnonzero(layout.stripes_of(np.arange(layout.sectors)) == 7)


def test_one_lost_stripe_does_not_keep_a_hole_from_being_mended(pair):
    layout = pair.header.layout
    ruined = one_stripe(layout)[: layout.spec.redundancy + 4] * SECTOR
    rot(pair.path, all_of(zeros(150_000, 6000), *(run_of(at, SECTOR) for at in ruined.tolist())))
    copy, survey = salvaged(pair)
    in_hole = [at for at in one_stripe(layout) * SECTOR if 150_000 - SECTOR < at < 156_000]
    lost = np.zeros(layout.sectors, bool)
    lost[np.array([*ruined, *in_hole]) // SECTOR] = True
    expected = [(start * SECTOR, stop * SECTOR) for start, stop in true_runs(lost)]
    assert survey.report.lost_ranges == wrong_ranges(copy, pair.data) == expected

    unmended = []
    pair.survey(unmended=lambda at, length: unmended.append((at, at + length)))
    assert all(any(a <= start < b for a, b in unmended) for start, _ in expected)


@pytest.mark.parametrize("seed", range(3))
def test_no_wrong_byte_is_outside_the_lost_ranges(pair, seed):
    harm = all_of(lost_blocks(0.1, seed, None), bit_errors(10.0 ** (-3 - seed), seed))
    rot(pair.path, all_of(harm, run_of(9000 * seed, 30_000), cut(120_000, seed)))
    copy, survey = salvaged(pair)
    wrong, lost = wrong_ranges(copy, pair.data), survey.report.lost_ranges
    assert wrong
    assert all(any(a <= start and stop <= b for a, b in lost) for start, stop in wrong)


def fooling_the_crc(sector):
    """Damage that adds the CRC's polynomial to a sector, and so leaves its CRC as it was."""
    at = sector * SECTOR + table_turn(SECTOR)

    def change(data):
        changed = int.from_bytes(data[at : at + 5], "little") ^ 0x1DB710641
        return splice(at, 5, changed.to_bytes(5, "little"))(data)

    return change


def test_damage_that_fools_a_crc_is_mended_or_named(pair):
    damaged = fooling_the_crc(100)(pair.data)
    rows = (np.frombuffer(d[6400:6464], np.uint8)[None] for d in (damaged, pair.data))
    assert len({int(table_crcs(row)[0]) for row in rows}) == 1
    pair.mended(fooling_the_crc(100))

    rot(pair.path, all_of(*map(fooling_the_crc, one_stripe(pair.header.layout)[:50].tolist())))
    copy, survey = salvaged(pair)
    lost = survey.report.lost_ranges
    assert lost
    assert all(any(a <= at < b for a, b in lost) for at, _ in wrong_ranges(copy, pair.data))


def test_a_block_that_reads_only_at_times(pair):
    class Flaky:
        def __init__(self, file):
            self.size, self.will_need, self._file, self._tries = file.size, file.will_need, file, 0

        def read_some(self, buffer, offset):
            if offset < 8192:
                return self._file.read_some(buffer[: 8192 - offset], offset)
            if offset < 8192 + SECTOR:
                self._tries += 1
                if self._tries != 2:
                    raise KnownBadError(8192 + SECTOR - offset, "flaky")
            return self._file.read_some(buffer, offset)

    survey = pair.survey(Flaky)
    assert (survey.differs, survey.rewritten, survey.report.lost_ranges) == (True, False, [])


def test_a_survey_can_stop_at_the_first_difference(pair):
    rot(pair.path, flips(0))
    survey = pair.survey(until_rewritten=True)
    assert (survey.rewritten, survey.report.corrected_bits) == (True, 0)


def test_an_impatient_survey_searches_only_the_first_hopeless_stripes(tmp_path, monkeypatch):
    pair, searched = Pair(tmp_path, random_bytes(SIZE), LAYOUTS["three bands"]), []
    rot(pair.path, run_of(0, SIZE // 2))
    monkeypatch.setattr(long_code, "find_errors", lambda *stripe: searched.append(stripe))
    for impatient, stripes in ((False, 15), (True, 5)):
        searched.clear()
        assert pair.survey(impatient=impatient).report.lost_ranges == [(0, 100_032)]
        assert len(searched) == stripes


def where(layout, part):
    """A place in the payload of a sidecar for a file named 'data'."""
    if isinstance(layout, Layout):
        return 36 + 16 + {"table": 0, "parity": 4 * layout.band(0).present}[part]
    return 36 + {"table": layout.body_size - 1, "parity": 16 * len(layout.pieces_of(0))}[part]


@pytest.mark.parametrize("part", ["parity", "table"])
def test_only_a_deep_check_sees_what_was_computed_wrongly(pair, part):
    assert not pair.survey(deep=True).parity_wrong
    pair.forge(flips(where(pair.header.layout, part)))
    assert not pair.survey().parity_wrong
    survey = pair.survey(deep=True)
    assert (survey.parity_wrong, survey.differs) == (True, False)


def test_a_deep_check_blames_no_damage_on_the_parity(pair):
    rot(pair.path, all_of(run_of(1000, 3000), cut(100_000, 3)))
    survey = pair.survey(deep=True)
    assert (survey.parity_wrong, survey.differs, survey.report.lost_ranges) == (False, True, [])


def test_the_crcs_of_chosen_sectors(pair):
    chosen, turn = [3125, 0, 1700, 0], table_turn(SECTOR)
    sectors = [pair.data[SECTOR * n :][:SECTOR].ljust(SECTOR, b"\0") for n in chosen]
    with open_regular(str(pair.sidecar)) as stored:
        found = SidecarReader(stored).sector_crcs(chosen)
    assert found == [zlib.crc32(sector[turn:] + sector[:turn]) for sector in sectors]
