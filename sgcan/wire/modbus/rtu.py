"""Modbus RTU: the CRC, and what the application protocol (V1.1b3) says of frame lengths.

A *message* is the address and the PDU. A *frame* is a message and its CRC.
"""

from collections.abc import Callable

import crcmod.predefined

crc: Callable[[bytes], int] = crcmod.predefined.mkPredefinedCrcFun("modbus")

MIN_FRAME = 4
MAX_FRAME = 256
MAX_MESSAGE = MAX_FRAME - 2
ADDRESSES = 65536  # In each table of a device.
EXCEPTION = 0x80
ILLEGAL_FUNCTION = 0x01
ILLEGAL_ADDRESS = 0x02
ILLEGAL_VALUE = 0x03  # Also for a request whose length is wrong.
PATH_UNAVAILABLE = 0x0A
NO_RESPONSE = 0x0B
SINGLE_WRITES = (5, 6, 22)  # Their reply repeats the request.
DIAGNOSTICS = 8
READ_DEVICE_ID = b"\x2b\x0e"  # Function 43, and its MEI type.
FILE_REFERENCE = 6  # Starts each sub-request of functions 20 and 21.

# Function: (the frame's fixed bytes, where its byte count stands or 0).
_REQUESTS = {
    **dict.fromkeys((1, 2, 3, 4, 5, 6), (8, 0)),
    **dict.fromkeys((7, 11, 12, 17), (4, 0)),
    **dict.fromkeys((15, 16), (9, 6)),
    **dict.fromkeys((20, 21), (5, 2)),
    22: (10, 0),
    23: (13, 10),
    24: (6, 0),
}
_REPLIES = {
    **dict.fromkeys((1, 2, 3, 4, 12, 17, 20, 21, 23), (5, 2)),
    **dict.fromkeys((5, 6, 11, 15, 16), (8, 0)),
    7: (5, 0),
    22: (10, 0),
    24: (6, 3),
    **{function | EXCEPTION: (5, 0) for function in (*_REQUESTS, 8, 43)},
}
# The functions that only read, and the most coils or registers that one request may name.
_READS = frozenset((1, 2, 3, 4, 7, 11, 12, 17, 20, 24))
_MAX_QUANTITY = {1: 2000, 2: 2000, 3: 125, 4: 125, 15: 1968, 16: 123, 23: 125}
# Sub-functions of function 8: those whose reply repeats the request, and those that return one register.
_ECHOED_DIAGNOSTICS = frozenset((0, 1, 3, 4, 10, 20))
_COUNTER_DIAGNOSTICS = frozenset((2, *range(11, 19)))
FUNCTION_NAMES = {
    1: "read coils",
    2: "read discrete inputs",
    3: "read holding registers",
    4: "read input registers",
    5: "write coil",
    6: "write register",
    15: "write coils",
    16: "write registers",
    23: "read and write registers",
}


def add_crc(message: bytes) -> bytes:
    """The frame for a message."""
    return message + crc(message).to_bytes(2, "little")


def is_frame(frame: bytes) -> bool:
    """Whether these bytes have a length that RTU allows, and a good CRC."""
    return MIN_FRAME <= len(frame) <= MAX_FRAME and crc(frame) == 0


def _length(table: dict[int, tuple[int, int]], start: bytes) -> int:
    fixed, count_at = table.get(start[1], (0, 0))
    return fixed + start[count_at] if 0 < count_at < len(start) else fixed


def request_length(start: bytes) -> int:
    """The least length of a request frame that starts with these bytes; 0 for an unknown function."""
    return _length(_REQUESTS, start)


def reply_length(start: bytes) -> int:
    """The least length of a reply frame that starts with these bytes; 0 for an unknown function."""
    return _length(_REPLIES, start)


def _quantity(message: bytes) -> int:
    return int.from_bytes(message[4:6])


def reply_bytes(request: bytes) -> int | None:
    """The byte count that a reply to this read must carry."""
    if len(request) < 6:
        return None
    quantity = request[4] << 8 | request[5]
    if request[1] in (3, 4, 23):
        return 2 * quantity
    return (quantity + 7) // 8 if request[1] in (1, 2) else None


def longest_reply(request: bytes) -> int:
    """The most bytes that the reply frame to this request can have."""
    count = reply_bytes(request)
    if count is not None:
        return min(5 + count, MAX_FRAME)
    return 10 if request[1] in (5, 6, 15, 16, 22) else MAX_FRAME


def wire_bytes(request: bytes) -> int:
    """The most bytes that the frames of this request and its reply can have together."""
    return len(request) + 2 + longest_reply(request)


def may_answer(request: bytes, start: bytes) -> bool:
    """Whether a frame that starts with these bytes can still turn out to be the reply to `request`."""
    if start[0] != request[0]:
        return False
    if len(start) < 2 or start[1] == request[1] | EXCEPTION:
        return True
    return start[1] == request[1] and (len(start) < 3 or reply_bytes(request) in (None, start[2]))


def answers(request: bytes, reply: bytes) -> bool:
    """Whether one message is the reply to another, as far as the protocol can show."""
    function = request[1]
    if reply[0] != request[0]:
        return False
    if reply[1] != function:
        return reply[1] == function | EXCEPTION and len(reply) == 3
    if len(request) == 6 and 1 <= function <= 4:
        return len(reply) - 3 == reply_bytes(request) == reply[2]
    if function == DIAGNOSTICS:
        return _answers_diagnostic(request, reply)
    if function == 43:
        return _answers_encapsulated(request, reply)
    if request_length(request) != len(request) + 2:
        return may_answer(request, reply)  # A vendor's function, or a vendor's use of a standard one.
    if function in SINGLE_WRITES or function == 21:
        return reply == request
    if function in (15, 16):
        return reply == request[:6]
    if reply_length(reply) != len(reply) + 2:
        return False
    if function == 20:
        return _answers_file_read(request, reply)
    if function == 24:
        # The FIFO count should be that of the registers. Older pymodbus gives that of their bytes.
        return reply[2] == 0 and len(reply) - 6 in (2 * _quantity(reply), _quantity(reply))
    return may_answer(request, reply)


def _answers_diagnostic(request: bytes, reply: bytes) -> bool:
    """Function 8. Every reply repeats the sub-function."""
    if len(request) < 4:
        return True
    sub_function = int.from_bytes(request[2:4])
    if sub_function in _ECHOED_DIAGNOSTICS and (len(request) == 6 or sub_function == 0):
        return reply == request
    is_counter = sub_function in _COUNTER_DIAGNOSTICS and len(request) == 6
    return reply[2:4] == request[2:4] and (len(reply) == 6 or not is_counter)


def _answers_encapsulated(request: bytes, reply: bytes) -> bool:
    """Function 43. Every reply repeats the MEI type."""
    if not reply.startswith(request[:3]):
        return False
    if request[1:3] != READ_DEVICE_ID or len(request) != 5 or not 1 <= request[3] <= 4:
        return True
    if request[3] == 4:  # One object, which the reply names.
        return len(reply) >= 10 and reply[3] == 4 and reply[8] == request[4]
    # A device that is asked for more than its conformity level answers at that level.
    return len(reply) >= 8 and 1 <= reply[3] <= request[3]


def _answers_file_read(request: bytes, reply: bytes) -> bool:
    """Function 20. The reply names neither file nor record, but gives the length of each part."""
    lengths = file_record_lengths(request)
    at = 3
    for registers in lengths:
        if list(reply[at : at + 2]) != [1 + 2 * registers, FILE_REFERENCE]:
            return False
        at += 2 + 2 * registers
    return at == len(reply) or not lengths


def file_record_lengths(request: bytes) -> list[int]:
    """The registers in each sub-request of function 20 or 21. Empty unless they fill the request exactly."""
    at, lengths = 3, []
    while at + 7 <= len(request) and request[at] == FILE_REFERENCE:
        lengths.append(int.from_bytes(request[at + 5 : at + 7]))
        at += 7 + (2 * lengths[-1] if request[1] == 21 else 0)
    return lengths if at == len(request) else []


def is_request(message: bytes) -> bool:
    """Whether this is a well-formed request of a common function."""
    function = message[1]
    if request_length(message) != len(message) + 2:
        return False
    if function in _MAX_QUANTITY:
        return 1 <= _quantity(message) <= _MAX_QUANTITY[function]
    return function == 6 or (function == 5 and message[4:6] in (b"\0\0", b"\xff\0"))


def is_reply(message: bytes) -> bool:
    """Whether this is a well-formed reply of a common function other than 5 and 6.

    Their replies look like their requests, and `is_request` takes them.
    """
    function = message[1]
    if reply_length(message) != len(message) + 2:
        return False
    if function & EXCEPTION:
        return 1 <= message[2] <= NO_RESPONSE
    if function in (15, 16):
        return 1 <= _quantity(message) <= _MAX_QUANTITY[function]
    return function in (1, 2) or (function in (3, 4, 23) and message[2] % 2 == 0)


def only_reads(request: bytes) -> bool:
    """Whether the request's function is known to change nothing in the slave."""
    return request[1] in _READS or request[1:3] == READ_DEVICE_ID


def exception(request: bytes, code: int) -> bytes:
    """The exception reply to a request."""
    return bytes((request[0], request[1] | EXCEPTION, code))
