import pytest

from eccstream import kernel


@pytest.fixture(params=kernel.variants())
def variant(request):
    """Run the test on the twin, and on each compiled variant that this processor has."""
    before = kernel.in_use()
    yield kernel.use(request.param)
    kernel.use(before)
