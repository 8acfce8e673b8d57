"""Which attempts to open a link are made, and when."""

import asyncio

import pytest

from eccstream.net.errors import LinkError, LinkReason
from eccstream.net.link.dialling import Dialler


def attempts(*reasons):
    """An attempt that fails for each of `reasons` in turn, and the list of those still to come."""
    left = list(reasons)

    async def attempt():
        await asyncio.sleep(0)
        if left:
            raise LinkError("no", left.pop(0))
        return "link"

    return attempt, left


def test_a_crowd_pairs_a_few_at_a_time():
    pairing, counts = set(), []

    async def attempt():
        pairing.add(asyncio.current_task())
        await asyncio.sleep(0)
        counts.append(len(pairing))
        pairing.remove(asyncio.current_task())

    async def main():
        dialler = Dialler(960)
        await asyncio.gather(*(dialler.open(attempt, 10) for _ in range(20)))

    asyncio.run(main())
    assert (len(counts), max(counts)) == (20, 3)


def test_those_in_the_queue_do_not_each_wait_for_a_dead_peer():
    attempt, left = attempts(*[LinkReason.STALLED] * 3)

    async def main():
        dialler = Dialler(960)
        crowd = (dialler.open(attempt, 10) for _ in range(20))
        failures = await asyncio.gather(*crowd, return_exceptions=True)
        assert [failure.reason for failure in failures] == ["stalled"] * 20 and not left
        return await dialler.open(attempt, 10)

    assert asyncio.run(main()) == "link"


def test_a_refusal_is_final_unless_a_link_of_ours_may_be_in_the_way():
    async def main():
        dialler = Dialler(None)
        with pytest.raises(LinkError):
            await dialler.open(attempts(LinkReason.CONNECT)[0], 60)
        with dialler.in_use():
            assert await dialler.open(attempts(LinkReason.NOT_OURS)[0], 60) == "link"
            for reason, patience in ((LinkReason.VERSION, 60), (LinkReason.CONNECT, -1)):
                with pytest.raises(LinkError):
                    await dialler.open(attempts(reason)[0], patience)

    asyncio.run(main())
