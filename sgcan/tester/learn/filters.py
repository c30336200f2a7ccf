"""Finds the box's acceptance filter, which is one range of IDs for each frame type.

First look for any ID that passes, and then find the range's two ends by bisection. A frame has passed if any
byte at all arrives on the serial line, so the parity need not be right yet.
"""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator, Sequence

from sgcan.profile.filter import Range
from sgcan.profile.routes import TransparentSettings
from sgcan.tester.learn import probes
from sgcan.tester.learn.conversion import BoxRoute
from sgcan.tester.learn.findings import FOUND, Findings, Known, Note, guess
from sgcan.tester.learn.prober import ON_A_BENCH, PATIENCE_S, Prober
from sgcan.tester.learn.steps import LearnError, Steps
from sgcan.wire.can.frame import MAX_EXTENDED_ID, MAX_STANDARD_ID, max_id

_BURST = 16
_MIN_FRAME_S = 0.001  # The manual's 7000 bytes a second are about a thousand frames.
_MIN_SWEEP_S, _EXTENDED_SWEEP_S = 2.0, 20.0
_MAX_CONTRADICTIONS = 2
_TYPED_AS_EXAMPLES = (0x1234, 0x12345, 0x123456, 0x1234567, 0x12345678, 0x1FFFFFF)
_J1939_PRIORITIES = (6, 3)


def roundest_first(bits: int, digits: int | None = None) -> Iterator[int]:
    """The positive numbers that fit in `bits`, roundest first: 1, 2, 4 ..., then 3, 6, 12 ..., and so on.

    This order soon hits any range that is wide compared with its IDs. `digits` limits how many significant
    binary digits a number may have.
    """
    for length in range(1, (digits or bits) + 1):
        for odd in range(2 ** (length - 1) | 1, 2**length, 2):
            yield from (odd << shift for shift in range(bits - length + 1))


def _likely_ids(route: BoxRoute, extended: bool) -> Iterator[int]:
    """All the standard IDs, or the likeliest of the 536 million extended ones. Some come twice."""
    own = [route.can_id] if isinstance(route, TransparentSettings) else []
    yield from (*own, max_id(extended), 0)
    if extended:
        yield from _TYPED_AS_EXAMPLES
        yield from roundest_first(MAX_EXTENDED_ID.bit_length(), digits=6)
    yield from (can_id + way * step for step in roundest_first(6) for can_id in own for way in (1, -1))
    if extended:
        yield from roundest_first(8)
        yield from (priority << 26 | group << 16 for priority in _J1939_PRIORITIES for group in range(256))
    yield from roundest_first(MAX_STANDARD_ID.bit_length())
    if extended:
        yield from (top << 16 for top in roundest_first(13))
        yield from roundest_first(MAX_EXTENDED_ID.bit_length(), digits=9)


class _FilterSearch:
    """The search for the range of standard IDs, or for that of extended IDs."""

    def __init__(self, prober: Prober, route: BoxRoute, extended: bool) -> None:
        self._prober, self._route, self._extended = prober, route, extended
        self.tried = 0
        self._contradictions = 0

    def _any_passes(self, *ids: int, patiently: bool = False) -> Steps[bool]:
        for at in range(0, len(ids), _BURST):
            if (yield from self._burst(ids[at : at + _BURST])):
                yield from self._prober.collect()
                return True
        return bool((yield from self._prober.collect(patiently=patiently)).line)

    def _passes_twice(self, can_id: int) -> Steps[bool]:
        """Try twice, since late output or another device's bytes could make one try look like a pass."""
        return (yield from self._any_passes(can_id)) and (yield from self._any_passes(can_id))

    def _burst(self, ids: Sequence[int]) -> Steps[bool]:
        """Send no faster than the box can read, and say whether bytes have come by the end."""
        prober = self._prober
        soonest = prober.now + len(ids) * _MIN_FRAME_S
        yield from prober.transmit(probes.bus_probe(self._route, can_id, self._extended) for can_id in ids)
        return bool((yield from prober.hear(max(soonest, prober.bus_free_at))).line)

    def find_one(self, hints: Iterable[int], deadline: float) -> Steps[int | None]:
        """An ID that passes. None if none of those tried by `deadline` did."""
        prober, top = self._prober, max_id(self._extended)
        for can_id in (*hints, 1):
            if can_id <= top and (yield from self._passes_twice(can_id)):
                return can_id
        every = dict.fromkeys((*hints, *_likely_ids(self._route, self._extended)))
        ids = (can_id for can_id in every if 0 <= can_id <= top)
        suspects: deque[tuple[float, list[int]]] = deque()
        while prober.now < deadline and (burst := list(itertools.islice(ids, _BURST))):
            self.tried += len(burst)
            while suspects and suspects[0][0] < prober.now - PATIENCE_S:
                suspects.popleft()
            has_hit = yield from self._burst(burst)
            suspects.append((prober.now, burst))
            if has_hit:
                break
        else:
            if not (suspects and (yield from self._any_passes(patiently=True))):
                return None
        yield from prober.collect()
        return (yield from self._single_out([can_id for _, sent in suspects for can_id in sent]))

    def _single_out(self, suspects: list[int]) -> Steps[int]:
        """Bisect a list of IDs, of which at least one has passed, down to one that passes."""
        while True:
            ids = suspects
            while len(ids) > 1:
                older, newer = ids[: len(ids) // 2], ids[len(ids) // 2 :]
                ids = newer if (yield from self._any_passes(*newer)) else older
            yield from self._prober.collect(patiently=True)  # Or late output could confirm a wrong one.
            if (yield from self._passes_twice(ids[0])):
                return ids[0]
            yield from self._recover_from_contradiction()

    def _recover_from_contradiction(self) -> Steps[None]:
        """A repeated probe gave another result. Check for other devices, and allow more time for output."""
        self._contradictions += 1
        if self._contradictions > _MAX_CONTRADICTIONS:
            raise LearnError(
                "Bytes come on the line now and then, and not for the same frames each time.\n"
                f"This host is too busy, the box loses frames, or something else talks there.\n{ON_A_BENCH}."
            )
        yield from self._prober.say("The box gave two different results. Listening again")
        yield from self._prober.rule_out_other_devices()
        self._prober.be_more_patient()

    def find_edge(self, passing: int, end: int) -> Steps[int]:
        """The last ID that passes on the way from `passing` to `end`."""
        while True:
            if (yield from self._passes_twice(end)):
                return end
            inside, outside = passing, end
            while abs(outside - inside) > 1:
                middle = (inside + outside) // 2
                if (yield from self._any_passes(middle)):
                    inside = middle
                else:
                    outside = middle
            # Late output would have been credited to the wrong ID, so check both sides of the edge again.
            is_refused = not (yield from self._any_passes(outside, patiently=True))
            if is_refused and (yield from self._passes_twice(inside)):
                return inside
            yield from self._recover_from_contradiction()


def find_filters(prober: Prober, known: Known, findings: Findings, deadline: float) -> Steps[None]:
    """Find both ranges. The search for a first ID that passes ends at `deadline`; the bisection does not."""
    for kind in ("standard", "extended"):
        extended, unsent = kind == "extended", prober.unsent
        yield from prober.say(f"Looking for {kind} IDs that the filter accepts")
        search = _FilterSearch(prober, findings.settings.route, extended)
        until = min(deadline, prober.now + _EXTENDED_SWEEP_S) if extended else deadline
        passing = yield from search.find_one(known.ids, max(until, prober.now + _MIN_SWEEP_S))
        ids: Range | str = "none"
        if passing is not None:
            low = yield from search.find_edge(passing, 0)
            high = yield from search.find_edge(passing, max_id(extended))
            ids = "all" if (low, high) == (0, max_id(extended)) else Range(accept=(low, high))
        note = _note(search, extended, has_passed=passing is not None)
        lost = guess("the adapter refused or lost some of the frames")
        findings.settle("filter", lost if prober.unsent > unsent else note, **{kind: ids})
    for can_id in known.ids:
        if not any(findings.accepts(can_id, extended) for extended in (False, True)):
            yield from prober.say(f"--known-id 0x{can_id:X} did not pass, as a standard or an extended ID")
    if not findings.accepted_id() and findings.notes["filter.standard"] == FOUND:
        why = (
            "no ID passed, but a port that cannot receive would look the same; on RS-232, check the box's TXD"
        )
        findings.settle("filter", guess(why), standard="none")


def _note(search: _FilterSearch, extended: bool, has_passed: bool) -> Note:
    if has_passed or search.tried > max_id(extended):
        return FOUND
    return guess(f"none of {search.tried} IDs passed, but a narrow range can be missed; see --known-id")
