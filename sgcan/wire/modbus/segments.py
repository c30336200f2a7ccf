"""Modbus messages in DeviceNet-style segments (SG_CAN_Mod manual, section 5.3.1).

The address becomes the CAN ID, and the CRC is left out. Each frame's first data byte is a header,
and up to seven bytes of the PDU follow it.

    bit 7      0 a message in one frame, 1 one segment of a longer message
    bits 6-5   0 the first segment, 1 a middle one, 2 the last
    bits 4-0   the segment's number, 0-31

`reassembly` is the way back.
"""

from sgcan.wire.can.frame import Batch, Frame, batch_of

UNSEGMENTED = 0b0_00_00000
FIRST = 0b1_00_00000
MIDDLE = 0b1_01_00000
LAST = 0b1_10_00000
KIND = 0b1_11_00000  # The bits that tell those four apart.
COUNTER = 0b0_00_11111

PAYLOAD_SIZE = 7


def split(message: bytes, extended: bool, first_counter: int) -> Batch:
    """The CAN frames that carry a message (address and PDU)."""
    address, pdu = message[0], message[1:]
    if len(pdu) <= PAYLOAD_SIZE:
        return Frame(address, bytes([UNSEGMENTED]) + pdu, extended).record()

    payloads = [pdu[at : at + PAYLOAD_SIZE] for at in range(0, len(pdu), PAYLOAD_SIZE)]
    frames = []
    for number, payload in enumerate(payloads):
        if number == 0:
            kind = FIRST
        elif number < len(payloads) - 1:
            kind = MIDDLE
        else:
            kind = LAST
        counter = (first_counter + number) & COUNTER  # It wraps: the longest message takes 37 segments.
        frames.append(Frame(address, bytes([kind | counter]) + payload, extended))
    return batch_of(frames)
