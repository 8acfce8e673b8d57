import random
from dataclasses import asdict

import pytest

import eccstream
from eccstream import kernel
from eccstream.kernel import build, twin

PAYLOAD = random.Random(0).randbytes(150_000)


@pytest.mark.skipif(not build.required(), reason="the compiled kernel is optional here")
def test_a_required_kernel_has_every_variant_that_the_processor_runs():
    from eccstream.kernel import _plain

    assert kernel.variants() == [*_plain.supported(), "python"]


def test_each_variant_has_the_functions_of_the_twin_and_no_others(variant):
    module = twin if variant == "python" else getattr(kernel, f"_{variant}")
    assert sorted(module.__all__) == sorted(twin.__all__)
    assert all(getattr(kernel, name) is getattr(module, name) for name in twin.__all__)


def test_an_unknown_kernel_is_refused_and_changes_nothing():
    before = kernel.in_use()
    with pytest.raises(eccstream.UsageError, match=r"no kernel 'sse9' here; .* python, or unset"):
        kernel.use("sse9")
    assert kernel.in_use() == before


def test_a_build_of_other_sources_is_not_used(monkeypatch):
    monkeypatch.setattr(kernel, "fingerprint", lambda: "edited")
    assert kernel.variants() == ["python"]


def outcome(code):
    container, chance = eccstream.encode(PAYLOAD, code, 64 << 10), random.Random(1)
    damaged = bytearray(container)
    for _ in range(40):
        damaged[chance.randrange(len(damaged))] ^= 1 << chance.randrange(8)
    damaged[9000:10_000] = bytes(1000)
    del damaged[-30_000:-29_990]
    return container, eccstream.decode(damaged), asdict(eccstream.verify(damaged))


@pytest.mark.parametrize("code", ["secded:72,64", "hamming:15,11", "rect:8x8", "bch:63,45", "bch"])
def test_every_variant_gives_the_bytes_and_the_report_of_the_twin(variant, code):
    found = outcome(code)
    kernel.use("python")
    assert found == outcome(code)
    assert found[1] == PAYLOAD
