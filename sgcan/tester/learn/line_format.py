"""Finds the parity and the data bits, by trying which formats carry bytes undamaged in both directions.

A box may ignore a wrong parity bit, so the evidence is mostly our own port's check of the box's output.
"""

from random import Random

from sgcan.profile.ports import SerialSettings
from sgcan.tester.learn import probes
from sgcan.tester.learn.findings import FOUND, GIVEN, Findings, Known, guess
from sgcan.tester.learn.mode import similarity
from sgcan.tester.learn.prober import Prober
from sgcan.tester.learn.steps import Steps, Traffic

# Bytes with an even and an odd number of ones, with and without the eighth bit.
MIXED = bytes.fromhex("C1 A5 3C 54 FE 01 9A 6B")


def _score_format(prober: Prober, findings: Findings, line: SerialSettings, probe: bytes) -> Steps[float]:
    """How similar the box's output is to sgcan's in this serial format, from 0 to 1."""
    settings = findings.settings._replace(line=line)
    ours = settings.convert(probe)
    scores = [similarity((yield from prober.exchange(probe, expect=ours)), ours)]
    if accepted_id := findings.accepted_id():
        frame = probes.bus_probe(
            settings.route, *accepted_id, bytes(byte % 2**line.data_bits for byte in MIXED)
        )
        ours = settings.convert(frame)
        heard = yield from prober.exchange(frame, expect=ours)
        heard += yield from prober.collect()  # There may be prefixes, which are not yet known.
        scores.append(similarity(Traffic(heard.line[-len(ours.line) :]), ours))
    return sum(scores) / len(scores)


def find_format(prober: Prober, known: Known, findings: Findings, random: Random) -> Steps[None]:
    """Find the data bits and the parity, and leave the serial port set to them."""
    understood = findings.settings.line
    scores: dict[SerialSettings, float] = {}
    for data_bits in known.data_bit_counts[: 1 if findings.settings.route.mode == "modbus" else None]:
        probe = probes.serial_probe(random, registers=8, data_bits=data_bits)
        for parity in known.parities:
            line = known.line_at(understood.baudrate, data_bits, parity)
            if (yield from prober.set_line(line)):
                scores[line] = yield from _score_format(prober, findings, line, probe)
        if 1 in scores.values():
            break
    usable = (line for line, score in scores.items() if score == 1 or line.data_bits == understood.data_bits)
    best = max(usable, key=lambda line: scores[line], default=understood)
    yield from prober.set_line(best)

    tried = [line for line in scores if line.data_bits == best.data_bits]
    tied = [line.parity for line in tried if scores[line] == scores[best]]
    size_note = parity_note = FOUND
    if scores.get(best) != 1:
        size_note = parity_note = guess("the closest match; the box differs from sgcan in every format")
    elif len(tied) > 1:
        parity_note = guess(f"{', '.join(tied[:-1])} and {tied[-1]} work alike here; give --parity")
    elif len(tried) < len(known.parities):
        parity_note = guess("it works, but this serial port cannot try the others")
    findings.settle("line", GIVEN if known.data_bits else size_note, data_bits=best.data_bits)
    findings.settle("line", GIVEN if known.parity else parity_note, parity=best.parity)
    unseen = guess("a receiver checks only the first stop bit; give --stop-bits")
    findings.settle("line", GIVEN if known.stop_bits else unseen, stop_bits=best.stop_bits)
