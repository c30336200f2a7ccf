"""Finds the bit rate, by writing to the line until the box is heard on the bus.

No CAN frame is sent. The first round is in listen-only mode, since a node at a wrong rate destroys the box's
frames, and the box shuts its channel after 255 errors (manual, section 3.3).
"""

from collections.abc import Sequence
from random import Random

from sgcan.profile.ports import SerialSettings
from sgcan.tester.learn import probes
from sgcan.tester.learn.findings import FOUND, GIVEN, Known, Note, guess, kbit
from sgcan.tester.learn.listening import AdapterRates
from sgcan.tester.learn.prober import PATIENCE_S, Prober
from sgcan.tester.learn.steps import LearnError, Steps

_MODBUS_GAP = 5  # Character times, a little over t3.5.
_USB_S = 0.025  # The baud rate must not change while a USB adapter still has bytes to send.
_LAST_WAIT_S = 0.3
_SECOND_LISTEN_S = 2.5

_CHECK = """Check that:
- the box has power, and was switched on with MODE joined to STAND, not to SET
- the port is on its RS-232 socket for the transparent and tagged modes, or on RS-485 for Modbus; try both
- on RS-232, TXD and RXD are not crossed: the box sends on pin 2 and hears on pin 3, so the cable is straight
- on RS-485, A and B are not swapped
- CAN_H and CAN_L are not swapped, the grounds are joined, and the bus has its terminators
- the box has not shut its CAN channel after errors; switch it off and on"""


def find_bitrate(prober: Prober, known: Known, rates: AdapterRates, random: Random) -> Steps[int]:
    """Find the box's bit rate, and leave the adapter on the bus at that rate. Raises LearnError."""
    formats = known.formats(known.data_bit_counts[0])
    for listen_only in (True, False):
        for bitrate in rates.usable:
            yield from _set_bus(prober, bitrate, listen_only)
            at_rate = f" at {kbit(bitrate)}" if rates.are_settable else ""
            yield from prober.say(f"Looking for the box{at_rate}{'' if listen_only else ', acknowledging'}")
            # The box repeats a frame until it is acknowledged. After a probe in every serial format it is
            # still sending, so at the later bit rates one probe for each baud rate is enough.
            is_thorough = not listen_only or bitrate == rates.usable[0]
            to_try = formats if is_thorough else formats[: len(known.baudrates)]
            if (yield from _probes_reach_the_bus(prober, to_try, random)):
                yield from prober.say("Frames came. Listening again, in case they were not the box's")
                yield from _set_bus(prober, bitrate, listen_only=False)
                yield from prober.rule_out_other_devices(_SECOND_LISTEN_S)
                return bitrate
    raise LearnError(_no_box(prober, known, rates))


def _set_bus(prober: Prober, bitrate: int, listen_only: bool) -> Steps[None]:
    if not (yield from prober.set_bus(bitrate, listen_only)):
        raise LearnError(f"Cannot use the CAN adapter: {prober.refusal}")


def _probes_reach_the_bus(prober: Prober, formats: Sequence[SerialSettings], random: Random) -> Steps[bool]:
    """Whether a probe in any of these formats is followed by a frame on the bus."""
    for line in formats:
        if not (yield from prober.set_line(line)):
            continue
        silence = _MODBUS_GAP * line.char_time
        if (yield from prober.hear(prober.line_free_at + silence)):
            return True
        yield from prober.write(probes.serial_probe(random, registers=4))
        if (yield from prober.hear(prober.line_free_at + silence + _USB_S)):
            return True
    return bool((yield from prober.hear(prober.now + _LAST_WAIT_S)))


def judge_bitrate(
    prober: Prober, known: Known, rates: AdapterRates, bitrate: int, random: Random
) -> Steps[Note]:
    """Say how sure the bit rate is.

    An adapter may ignore the rate that it is given. So if the first rate worked, check that another does not.
    """
    if known.bitrate:
        return GIVEN
    if not rates.are_settable:
        return guess("this adapter's rate cannot be set from here, so the box's is unknown")
    if bitrate != rates.usable[0] or len(rates.usable) == 1:
        return FOUND
    yield from _set_bus(prober, rates.usable[1], listen_only=True)
    yield from prober.write(probes.serial_probe(random, registers=4))
    is_heard_anyhow = bool((yield from prober.hear(prober.line_free_at + PATIENCE_S)))
    yield from _set_bus(prober, bitrate, listen_only=False)  # Or the box would repeat its frame for ever.
    yield from prober.collect(patiently=True)
    return guess("the box was heard whatever rate the adapter was given") if is_heard_anyhow else FOUND


def _no_box(prober: Prober, known: Known, rates: AdapterRates) -> str:
    lines = ["No box answered: nothing that was written to the serial port came out on the bus."]
    if prober.line_echoes:
        lines.append("The serial port hears itself. On RS-232, that means that TXD is joined to RXD.")
    if prober.error_frames > 1:
        lines.append("The adapter reported errors, so the box may be sending: look at the CAN side first.")
    lines.append(_CHECK)
    if rates.unsupported:
        unsupported = ", ".join(map(kbit, rates.unsupported))
        lines.append(f"- the box does not run at {unsupported}, which this adapter does not support")
    if known.flags:
        lines.append(f"- what you gave is right: try without {' and '.join(known.flags)}")
    else:
        lines.append("- its rates are usual ones; give any other with --baudrate or --bitrate")
    return "\n".join(lines)
