"""Asks a serial driver what pyserial does not: its real settings, its RS-485 mode and its error counts."""

import array
import contextlib
import fcntl
import os
import re
import termios
from typing import NamedTuple

from sgcan.contract.line import ModemLines

_SPEEDS = {getattr(termios, name): int(name[1:]) for name in dir(termios) if re.fullmatch(r"B\d+", name)}
_DATA_BITS = {termios.CS5: 5, termios.CS6: 6, termios.CS7: 7, termios.CS8: 8}
_PC_UARTS = range(1, 5)  # PORT_8250 to PORT_16550A.
_PC_BAUD_BASE = 115200
_XON, _XOFF = 0x11, 0x13
_TCGETS2, _TCSETS2, _CMSPAR = 0x802C542A, 0x402C542B, 0o10000000000  # Linux's; `termios` lacks them.

_RS485_ENABLED, _RTS_ON_SEND, _RTS_AFTER_SEND, _RX_DURING_TX = 0x01, 0x02, 0x04, 0x10
_TIOCGRS485, _TIOCSRS485 = 0x542E, 0x542F


def _ask(fd: int, request: int, words: int) -> "array.array[int]":
    answer = array.array("i", [0] * words)
    fcntl.ioctl(fd, request, answer)
    return answer


def name_of(fd: int) -> str:
    """The driver's name, such as ftdi_sio. Empty if that is not known."""
    number = os.fstat(fd).st_rdev
    try:
        driver = os.readlink(f"/sys/dev/char/{os.major(number)}:{os.minor(number)}/device/driver")
    except OSError:
        return ""
    return os.path.basename(driver)


class LineFormat(NamedTuple):
    baudrate: int | None  # None if the driver does not say.
    data_bits: int
    parity: str
    stop_bits: int
    flow_control: str


def read_format(fd: int) -> LineFormat:
    """The settings in effect. A driver silently ignores a format or a rate that it does not support."""
    input_flags, _, flags, _, _, speed, _ = termios.tcgetattr(fd)
    baudrate = _SPEEDS.get(speed)
    if baudrate is None:
        with contextlib.suppress(OSError):
            baudrate = _ask(fd, _TCGETS2, 64)[10]  # c_ospeed
    if not flags & termios.PARENB:
        parity = "none"
    elif flags & _CMSPAR:
        parity = "mark" if flags & termios.PARODD else "space"
    else:
        parity = "odd" if flags & termios.PARODD else "even"
    software = "xon-xoff" if input_flags & termios.IXON else "none"
    return LineFormat(
        _after_divisor(fd, baudrate) if baudrate else None,
        data_bits=_DATA_BITS[flags & termios.CSIZE],
        parity=parity,
        stop_bits=2 if flags & termios.CSTOPB else 1,
        flow_control="rts-cts" if flags & termios.CRTSCTS else software,
    )


def _after_divisor(fd: int, baudrate: int) -> int:
    """The real rate of a PC's UART, which divides 115200 by a whole number but reports the rate asked for."""
    with contextlib.suppress(OSError):
        kind, _, io_port, _, _, _, _, base = _ask(fd, termios.TIOCGSERIAL, 32)[:8]
        if kind in _PC_UARTS and io_port and base == _PC_BAUD_BASE and baudrate <= base:
            return round(base / int(base / baudrate + 0.5))
    return baudrate


def check_input(fd: int, marks: bool) -> bool:
    """Have a byte with a parity or framing error, or a break, read as 00. With `marks`, read as marked.

    Returns whether that is a change. pyserial undoes it each time that it changes a setting.
    """
    words = _ask(fd, _TCGETS2, 64)
    hiding = termios.IGNPAR | termios.IGNBRK | termios.BRKINT | termios.ISTRIP | termios.PARMRK
    was, words[0] = words[0], words[0] & ~hiding | termios.INPCK | termios.PARMRK * marks  # c_iflag
    if words[0] != was:
        fcntl.ioctl(fd, _TCSETS2, words)
    return words[0] != was


def use_plain_xon_xoff(fd: int) -> None:
    """Turn IXANY off, and set the usual XON and XOFF bytes. pyserial would leave them as they were."""
    words = _ask(fd, _TCGETS2, 64)
    words[0] &= ~termios.IXANY  # c_iflag
    characters = memoryview(words).cast("B")[17:]  # c_cc
    characters[termios.VSTART], characters[termios.VSTOP] = _XON, _XOFF
    fcntl.ioctl(fd, _TCSETS2, words)


def read_modem_lines(fd: int) -> ModemLines:
    """Raises OSError if the device has no modem lines, as a pty has none."""
    (bits,) = _ask(fd, termios.TIOCMGET, 1)
    masks = (termios.TIOCM_CTS, termios.TIOCM_DSR, termios.TIOCM_CD, termios.TIOCM_RI)
    return ModemLines._make(bool(bits & mask) for mask in masks)


class Rs485Mode(NamedTuple):
    """The kernel's `struct serial_rs485`. A board's device tree may have filled it in."""

    enabled: bool
    polarity: str  # "high" if RTS is on while sending.
    delay_before_ms: int
    delay_after_ms: int
    hears_itself: bool


def read_rs485(fd: int) -> Rs485Mode:
    flags, before, after = _ask(fd, _TIOCGRS485, 8)[:3]
    is_low = flags & (_RTS_ON_SEND | _RTS_AFTER_SEND) == _RTS_AFTER_SEND
    return Rs485Mode(
        enabled=bool(flags & _RS485_ENABLED),
        polarity="low" if is_low else "high",
        delay_before_ms=before,
        delay_after_ms=after,
        hears_itself=bool(flags & _RX_DURING_TX),
    )


def write_rs485(fd: int, mode: Rs485Mode) -> None:
    """Set the RS-485 mode, and keep the other flags, such as bus termination."""
    words = _ask(fd, _TIOCGRS485, 8)
    words[0] &= ~(_RS485_ENABLED | _RTS_ON_SEND | _RTS_AFTER_SEND | _RX_DURING_TX)
    words[0] |= _RTS_AFTER_SEND if mode.polarity == "low" else _RTS_ON_SEND
    words[0] |= _RS485_ENABLED * mode.enabled | _RX_DURING_TX * mode.hears_itself
    words[1], words[2] = mode.delay_before_ms, mode.delay_after_ms
    fcntl.ioctl(fd, _TIOCSRS485, words)


def read_errors(fd: int) -> dict[str, int] | None:
    """The driver's counts since it was loaded. None if it keeps none, or the device is gone."""
    try:
        framing, overrun, parity, breaks, buffer_overrun = _ask(fd, termios.TIOCGICOUNT, 20)[6:11]
    except OSError:
        return None
    return {
        "parity_errors": parity,
        "framing_errors": framing,
        "overruns": overrun + buffer_overrun,
        "breaks": breaks,
    }
