import pytest

from eccstream.codes.spec import LONG_CODE, parse_spec
from eccstream.errors import UsageError


@pytest.mark.parametrize(
    ("name", "errors", "generator"),
    [
        ("bch:7,4", 1, 0o13),
        ("bch:15,7", 2, 0o721),
        ("bch:15,5", 3, 0o2467),
        ("bch:12,2", 3, 0o2467),
        ("bch:31,21", 2, 0o3551),
    ],
)
def test_a_bch_code_has_its_polynomial(name, errors, generator):
    spec = parse_spec(name)
    assert (str(spec), spec.errors, spec.generator, spec.format) == (name, errors, generator, 2)


@pytest.mark.parametrize(
    ("name", "sectors", "fitted"),
    [
        ("bch", 0, "bch:9,1"),
        ("bch", 100, "bch:121,100"),
        ("bch", 913, "bch:1023,913"),
        ("bch", 914, "bch:527,457"),
        ("bch", 1041, "bch:591,521"),
        ("bch", 10**6, "bch:1023,913"),
        ("bch:1023,828,fit", 1, "bch:9,1"),
        ("bch:1023,828,fit", 3000, "bch:925,750"),
        ("bch:1023,828,fit", 828 * 20, "bch:1023,828"),
        ("bch:1023,993,fit", 1041, "bch:356,347"),
        ("bch:1023,913", 1, "bch:1023,913"),
        ("secded:72,64", 1, "secded:72,64"),
    ],
)
def test_a_code_is_fitted_to_its_input(name, sectors, fitted):
    spec = parse_spec(name)
    assert (str(spec), spec.fit(sectors)) == (name, parse_spec(fitted))


def test_plain_bch_survives_a_run_of_a_tenth_at_every_size():
    for sectors in range(1, 4000, 3):
        spec = LONG_CODE.fit(sectors)
        assert (spec.redundancy - 1) / spec.length > 0.105


@pytest.mark.parametrize("name", ["bch:1023,993,fit", "bch:916,846,fit", "bch:1017,517,fit"])
def test_a_fitted_share_of_parity_is_kept(name):
    longest = parse_spec(name)
    for sectors in range(400, 20_000, 397):
        spec = longest.fit(sectors)
        share = spec.redundancy * -(-sectors // spec.dimension) / sectors
        assert 0.6 < share * longest.dimension / longest.redundancy <= 1


def test_only_bch_can_be_fitted():
    with pytest.raises(
        UsageError, match="write one of bch, hamming:N,K, secded:N,K, rect:HxL, bch"
    ):
        parse_spec("secded:72,64,fit")
