"""What a message's function and length say of it (Modbus Application Protocol V1.1b3, section 6).

Nothing on a line or a bus marks a message as a request or a reply, so its shape has to tell.
"""

from sgcan.wire.modbus import rtu

# Functions whose normal reply repeats the request.
ECHOED = frozenset((5, 6, 8, 21, 22))
DIAGNOSTICS, _READ_DEVICE_ID = 8, b"\x2b\x0e"
_LOOPBACK = b"\0\0"  # The one diagnostic that takes data of any length.
_FILE_REFERENCE = 6  # Starts each sub-request of functions 20 and 21.


def has_known_function(message: bytes) -> bool:
    """Whether the specification gives the length of a request with this function."""
    return bool(rtu.request_length(message)) or message[1] == DIAGNOSTICS or message[1:3] == _READ_DEVICE_ID


def has_wrong_length(request: bytes, wide_registers: bool = False) -> bool:
    """Whether a known function's request is longer or shorter than the function and its own counts say.

    A slave that frames by length would take such a request's CRC for data, or its tail for another request.
    With `wide_registers`, a write may have more than two bytes for each register.
    """
    function, length = request[1], len(request)
    if function <= 6:
        return length != 6 and function != 0
    if function == DIAGNOSTICS:
        return length != 6 and not (request[2:4] == _LOOPBACK and length >= 4 and length % 2 == 0)
    if request[1:3] == _READ_DEVICE_ID:
        return length != 5
    frame_length = rtu.request_length(request)
    if frame_length != length + 2:
        return bool(frame_length)
    if function == 15:
        return request[6] != (int.from_bytes(request[4:6]) + 7) // 8
    if function in (16, 23):
        count_at = 6 if function == 16 else 10
        needed = 2 * int.from_bytes(request[count_at - 2 : count_at])
        return request[count_at] < needed if wide_registers else request[count_at] != needed
    return function in (20, 21) and not _file_records_add_up(request)


def _file_records_add_up(request: bytes) -> bool:
    """Whether the sub-requests of function 20 or 21 fill the request exactly."""
    at = 3
    while at + 7 <= len(request) and request[at] == _FILE_REFERENCE:
        data_bytes = 2 * int.from_bytes(request[at + 5 : at + 7]) if request[1] == 21 else 0
        at += 7 + data_bytes
    return at == len(request) > 3


def is_surely_request(message: bytes) -> bool:
    """Whether this is a well-formed request of a known function. Some replies look just the same."""
    if message[1] in (1, 2, 3, 4, 5, 6, 15, 16, 23):
        return rtu.is_request(message)
    return has_known_function(message) and not has_wrong_length(message)


def is_only_reply(message: bytes) -> bool:
    """Whether this has the shape of a reply, and not also that of a request."""
    if message[1] & rtu.EXCEPTION:
        return True
    if message[1:3] == _READ_DEVICE_ID:
        return len(message) > 5
    return rtu.reply_length(message) == len(message) + 2 and not is_surely_request(message)


def is_nonstandard_reply(request: bytes, message: bytes) -> bool:
    """Whether a message that does not fit `request` can still be its reply, from a device that bends rules.

    Any message can, except our own echo and another request. But a single write's reply always looks like
    a request, so it passes if either its unit or its PDU is the request's.
    """
    if message[1] == request[1] and request[1] in ECHOED:
        return message[0] == request[0] or message[1:] == request[1:]
    return message != request and not is_surely_request(message)
