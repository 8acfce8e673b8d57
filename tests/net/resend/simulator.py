"""Two resending ends and a bad line between them, on a simulated clock. The bytes are real.

python -m tests.net.resend.simulator 10000    prints any seed that fails
"""

import math
import random
import sys
from collections import Counter, deque
from dataclasses import dataclass, field, replace

from eccstream.net.io.pacer import Pacer
from eccstream.net.resend.multiplex import MOST_WINDOW
from eccstream.net.resend.pairing import LinkEnd
from eccstream.net.statistics import Statistics
from tests.net.harm import Faults, Harm

STALL = 30.0
_NOISE = random.Random(0).randbytes(4 << 20)


@dataclass
class Line:
    rate: float = 11_520
    delay: float = 0.005
    faults: Faults = field(default_factory=Faults)
    buffer: float = math.inf  # of the bridge; what does not fit is dropped
    paced: bool = True  # whether the ends know the rate
    outages: tuple = ()  # (from, to), in which all is lost
    pauses: tuple = ()  # (from, to), in which all is held back
    split: bool = False  # deliver packets in two pieces
    up_rate: float | None = None  # from the end that opens, if that direction has its own


class Direction:
    def __init__(self, line, seed):
        self.line, self.arrivals = line, deque()
        self.free_at = 0.0
        self.overflowed = 0
        self.pacer = None  # which other links share
        self._harm, self._random = Harm(line.faults, seed), random.Random(seed)

    def send(self, packet, now):
        line = self.line
        if not line.paced and line.buffer < math.inf:
            room = max(0, int(line.buffer - max(0, self.free_at - now) * line.rate))
            self.overflowed += len(packet[room:])
            packet = packet[:room]
        paused = [stop for start, stop in line.pauses if start <= now]
        turn = now + (self.pacer.reserve(len(packet), now) if self.pacer else 0)
        self.free_at = max(self.free_at, turn, *paused) + len(packet) / line.rate
        if not any(start <= self.free_at < stop for start, stop in line.outages):
            data = self._harm(packet)
            cut = self._random.randint(0, len(data)) if line.split else 0
            self.arrivals.extend(
                (self.free_at + line.delay, piece) for piece in (data[:cut], data[cut:]) if piece
            )


class Talk:
    """A program at one end of a stream. It checks every byte that it reads."""

    def __init__(self, says, hears, *, reads_from=0.0, resets=False):
        self.says, self.hears, self.reads_from, self.resets = says, hears, reads_from, resets
        self.stream = self.outcome = self.finished_at = None
        self.said = self.heard = 0

    def step(self, now):
        stream = self.stream
        if self.said < len(self.says) and (room := stream.room) and not stream.failure:
            piece = self.says[self.said : self.said + room]
            stream.write(piece)
            self.said += len(piece)
        if self.said == len(self.says):
            if self.resets:
                stream.reset()
                return self._finish("left", now)
            stream.end()
        if now < self.reads_from:
            return None
        if stream.unread:
            data = stream.read(stream.unread)
            assert data == self.hears[self.heard : self.heard + len(data)], "wrong bytes"
            self.heard += len(data)
        if stream.peer_ended:
            assert self.heard == len(self.hears), "a clean end with bytes missing"
            if self.said == len(self.says) and stream.is_confirmed:
                stream.close()
                return self._finish("whole", now)
        if stream.failure:
            stream.reset()
            return self._finish("reset", now)
        return None

    def _finish(self, outcome, now):
        self.outcome, self.finished_at = outcome, now


@dataclass
class Call:
    """One connection: its two programs, and when the near one connects."""

    near: Talk
    far: Talk
    at: float = 0.0


def call(up, down, at=0.0, seed=0, **far):
    chance = random.Random(seed)
    up, down = (
        memoryview(_NOISE)[(start := chance.randrange(len(_NOISE) - size)) : start + size]
        for size in (up, down)
    )
    return Call(Talk(up, down), Talk(down, up, **far), at)


class World:
    """End 0 opens the streams. `restarts` holds (time, end, seconds that it stays away)."""

    def __init__(self, line, calls, seed=0, restarts=(), stall_timeout=STALL):
        self.line, self.calls, self.now = line, calls, 0.0
        self.statistics = [Statistics(), Statistics()]
        up = replace(line, rate=line.up_rate) if line.up_rate else line
        self.directions = [Direction(up, 2 * seed), Direction(line, 2 * seed + 1)]
        self.captures = None
        self._random, self._stall_timeout = random.Random(seed), stall_timeout
        self._restarts = deque(sorted(restarts))
        self._waiting = deque(sorted(calls, key=lambda call: call.at))
        self._opened = {}
        self._talks = [[], []]
        self._back_at = [0.0, 0.0]
        self.links = [self._new_link(0), self._new_link(1)]

    def _new_link(self, end):
        return LinkEnd(
            opens=end == 0,
            rate=self.directions[end].line.rate if self.line.paced else None,
            stall_timeout=self._stall_timeout,
            statistics=self.statistics[end],
            random_bits=self._random.getrandbits,
        )

    def run(self, limit=3600.0):
        """Until every program has finished, which must be within `limit` simulated seconds."""
        while self.is_busy:
            assert self.now < limit, "a hang"
            self.step()
        return self

    @property
    def is_busy(self):
        return self._waiting or self._talks[0] or self._talks[1] or self._awaits_far_end()

    def _awaits_far_end(self):
        return any(c.near.outcome == "whole" and not c.far.outcome for c in self.calls)

    def step(self):
        while self._restarts and self._restarts[0][0] <= self.now:
            _, end, away = self._restarts.popleft()
            for talk in self._talks[end]:
                talk.outcome = "killed"
            self._talks[end].clear()
            self.links[end], self._back_at[end] = self._new_link(end), self.now + away
        times = [self._turn(0), self._turn(1)]
        times += [way.arrivals[0][0] for way in self.directions if way.arrivals]
        if self._restarts:
            times.append(self._restarts[0][0])
        if self._waiting and self._waiting[0].at > self.now:
            times.append(self._waiting[0].at)
        self.now = max(min(times), self.now + 1e-7)

    def _turn(self, end):
        """Let one end do all it can, and return when it next wants a turn."""
        now, link, out = self.now, self.links[end], self.directions[end]
        arrivals, is_away = self.directions[1 - end].arrivals, now < self._back_at[end]
        while arrivals and arrivals[0][0] <= now:
            data = arrivals.popleft()[1]
            if not is_away:
                link.receive(data, now)
        if is_away:
            return self._back_at[end]
        link.expire(now)
        if link.exchange:
            self._connect(end, link.exchange)
            assert link.exchange.unconfirmed < MOST_WINDOW + 20_000, "memory is not bounded"
        while True:
            for talk in self._talks[end]:
                talk.step(now)
            self._talks[end] = [talk for talk in self._talks[end] if not talk.outcome]
            if self.line.paced and out.free_at > now:
                wake = out.free_at
                break
            if not (packet := link.transmit(now, out.pacer.share(now) if out.pacer else 1)):
                wake = link.transmit_at
                break
            if self.captures:
                self.captures[end] += packet
            out.send(packet, now)
        waits = [talk.reads_from for talk in self._talks[end] if talk.reads_from > now]
        return min(wake, link.expires_at, *waits)

    def _connect(self, end, exchange):
        while end == 0 and self._waiting and self._waiting[0].at <= self.now:
            call = self._waiting.popleft()
            call.near.stream = exchange.streams.open()
            self._opened[exchange.names, call.near.stream.number] = call
            self._talks[0].append(call.near)
        while exchange.streams.opened:
            stream = exchange.streams.opened.popleft()
            call = self._opened.pop((exchange.names[::-1], stream.number))  # once only
            call.far.stream = stream
            self._talks[1].append(call.far)


def crowd(line, calls, seed=0, stall_timeout=STALL):
    """Give each call a link of its own, as over TCP. All begin at once, and share one rate."""
    worlds = [World(line, [each], seed + n, (), stall_timeout) for n, each in enumerate(calls)]
    for end in (0, 1):
        pacer = Pacer(worlds[0].directions[end].line.rate)
        for world in worlds:
            world.directions[end].pacer = pacer
    while worlds:
        world = min(worlds, key=lambda world: world.now)
        assert world.now < 20_000, "a hang"
        world.step()
        if not world.is_busy:
            worlds.remove(world)


def trial(seed):
    """One random link. Return what befell it; fail on a wrong byte, a hang or a needless reset."""
    chance = random.Random(seed)

    def sometimes(share, *values, otherwise=math.inf):
        return chance.choice(values) if chance.random() < share else otherwise

    rate = chance.choice([120, 960, 960, 11_520, 11_520, 100_000, 5_000_000, 50_000_000])
    lose = chance.choice([1, 1, 16, 256, 1460])
    faults = Faults(
        flip_rate=sometimes(0.5, 1e-5, 1e-4, 1e-3, 4e-3, otherwise=0),
        lose=lose,
        lose_every=sometimes(0.6, 1000 + 6 * lose, 20_000),
        insert_every=sometimes(0.25, 2000, 20_000),
        overwrite_every=sometimes(0.25, 2000, 20_000),
        repeat_every=sometimes(0.1, 10_000),
    )
    size = min(max(rate, 1000) * 2, 24_000) if seed % 50 else min(rate * 30, 300_000)
    busy = 2 * size / rate + 0.5
    fate = sometimes(0.35, "outage", "pause", "cut off", "restart", "restart", otherwise="usual")
    start = chance.uniform(0, busy)
    outages = {"outage": ((start, start + 10),), "cut off": ((start, start + 200),)}.get(fate, ())
    line = Line(
        rate,
        chance.choice([0, 0.002, 0.03, 0.3, 0.3, 1.0]),
        faults,
        sometimes(0.3, 3000),
        chance.random() < 0.6,
        outages,
        ((start, start + 10),) if fate == "pause" else (),
        chance.random() < 0.3,
        sometimes(0.25, *(max(rate / times, 120) for times in (0.25, 5, 48)), otherwise=None),
    )
    slowest = min(rate, line.up_rate or rate)
    stall_timeout = (
        STALL if slowest > 4000 else max(600_000 / slowest, STALL)
    )  # a lost run takes long on a slow line
    if lose == 1460 and fate in ("outage", "pause"):
        stall_timeout += 15  # several such runs may follow the 10 s, and a reset is then right
    restarts = [
        (chance.uniform(0, busy), chance.randrange(2), chance.choice([0, 0.1, 5]))
        for _ in range(chance.randint(1, 3) * (fate == "restart"))
    ]
    calls = [
        call(
            *(int(size * chance.random() ** 3) for _ in range(2)),
            at=chance.uniform(0, busy) * (index > 0),
            seed=chance.random(),
            reads_from=sometimes(0.1, busy, 50, otherwise=0),
            resets=chance.random() < 0.1,
        )
        for index in range(chance.randint(1, 3))
    ]
    burst_at = chance.uniform(0, busy)
    burst = [
        call(chance.randrange(60), chance.randrange(300), at=burst_at, seed=chance.random())
        for _ in range(sometimes(0.2, 10, 10, 50, 200, otherwise=0))
    ]
    if len(burst) == 10 and fate == "usual" and line.paced:
        crowd(line, burst, seed, 2 * stall_timeout)
        assert {(each.near.outcome, each.far.outcome) for each in burst} == {("whole", "whole")}
        return "crowd"
    calls += burst
    if fate in ("cut off", "restart"):  # whatever happened, the line must work again afterwards
        calls.append(call(100, 100, at=start + 300))
    World(line, calls, seed, restarts, stall_timeout).run(limit=20_000)
    for index, each in enumerate(calls):
        if fate not in ("cut off", "restart") or index == len(calls) - 1:
            expected = ("reset", "left") if each.far.resets else ("whole", "whole")
            assert (each.near.outcome, each.far.outcome) == expected, each.near.stream.failure
            assert each.near.heard == len(each.near.hears), "a reset overtook the last words"
    return fate


def main(count, first=0):
    fates = Counter()
    for seed in range(first, first + count):
        try:
            fates[trial(seed)] += 1
        except Exception as error:
            fates["failed"] += 1
            print(f"seed {seed}: {error!r}", flush=True)
    print(dict(fates))
    return 1 if fates["failed"] else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
