"""Opens and configures a serial device through pyserial. Everything here may block."""

import contextlib
import fcntl
import os
import re
import termios
from collections.abc import Callable
from typing import Any, NamedTuple

import serial

from sgcan.contract.line import LineState, ModemLines
from sgcan.ports.rates import check_rate
from sgcan.ports.serial import driver
from sgcan.profile.ports import SerialSettings
from sgcan.system.errors import OpenError, explain_device

_OTHER_UART = "change that at both ends, or use another UART or a USB adapter"
# Linux's USB drivers do not stop at an XOFF, but these have the adapter's chip do so.
_USB_WITH_XOFF = ("ftdi_sio", "cp210x", "pl2303")
_CH340 = "ch341-uart"


def is_pty(path: str) -> bool:
    return bool(re.fullmatch(r"/dev/pts/\d+", os.path.realpath(path)))


def has_driver(name: str) -> bool:
    """Whether it is a UART of this host, and no pty or URL."""
    return "://" not in name and not is_pty(name)


def _is_usb(name: str) -> bool:
    return bool(re.search(r"tty(USB|ACM)", os.path.realpath(name)))


def _format_of(settings: SerialSettings) -> dict[str, Any]:
    """The rate, the character format and the flow control, by pyserial's names."""
    on_pty = is_pty(settings.device)  # A pty has no character format, and refuses to be given one.
    return {
        "baudrate": settings.baudrate,
        "bytesize": 8 if on_pty else settings.data_bits,
        "parity": "N" if on_pty else settings.parity[0].upper(),
        "stopbits": settings.whole_stop_bits,
        "xonxoff": settings.flow_control == "xon-xoff",
        "rtscts": settings.flow_control == "rts-cts",
    }


def _refused(settings: SerialSettings, error: Exception) -> OpenError:
    return OpenError(
        f"{settings.device} refuses {settings.baudrate} {settings.format} ({error}); {_OTHER_UART}"
    )


class OpenDevice(NamedTuple):
    device: serial.Serial
    baudrate: int  # As the driver reports it, or else as asked for.
    warnings: list[str]


def open_device(settings: SerialSettings) -> OpenDevice:
    """Open it with the profile's settings, or raise OpenError."""
    name = settings.device
    local = "://" not in name
    device: serial.Serial = serial.serial_for_url(
        name, do_not_open=True, timeout=0.25, exclusive=True if local else None, **_format_of(settings)
    )
    _set_outputs(device, settings)  # So that pyserial does not switch them on first.
    try:
        device.open()
    except (termios.error, ValueError) as error:
        if local and isinstance(error, termios.error):
            _name_refused_key(settings)
        raise _refused(settings, error) from None
    except serial.SerialException as error:
        raise OpenError(explain_device(name, error)) from None
    try:
        baudrate, warnings = _check_settings(device, settings)
        if has_driver(name):
            _claim(device, name, warnings.append)
        if settings.rs485 == "kernel":
            _enable_rs485(device, settings)
        warnings += _set_outputs(device, settings)
    except BaseException:
        close_device(device)
        raise
    return OpenDevice(device, baudrate, warnings)


def _check_settings(device: serial.Serial, settings: SerialSettings) -> tuple[int, list[str]]:
    """Check what pyserial has set. Returns the real rate and the warnings, or raises OpenError."""
    name, baudrate, warnings = settings.device, settings.baudrate, []
    if has_driver(name):
        baudrate = _check_format(device.fileno(), settings) or baudrate
        warnings += check_rate(settings.baudrate, baudrate, "baud", _OTHER_UART)
    if settings.flow_control == "rts-cts" and is_pty(name):
        warnings.append(f"{name} has no CTS line, so output waits for as long as nothing reads it")
    if settings.flow_control == "xon-xoff" and "://" not in name:
        driver.use_plain_xon_xoff(device.fileno())
        driver_name, remedy = driver.name_of(device.fileno()), "use rts-cts, or an FTDI or CP210x adapter"
        if driver_name == _CH340:
            raise OpenError(f"a CH340 or CH341 goes on sending after XOFF; {remedy}")
        if _is_usb(name) and driver_name not in _USB_WITH_XOFF:
            warnings.append(f"most USB drivers go on sending after XOFF, and this one may; {remedy}")
    return baudrate, warnings


def _set_outputs(device: serial.Serial, settings: SerialSettings) -> list[str]:
    """Set DTR and RTS, if the settings name them. Returns a warning for each that the device lacks."""
    wanted = [("dtr", settings.dtr, "`dtr`")]
    if settings.rs485 == "rts":
        wanted.append(("rts", not settings.rts_on_send, 'rs485 = "rts"'))
    elif settings.is_rts_free:
        wanted.append(("rts", settings.rts, "`rts`"))
    return [
        f"{settings.device} has no {line.upper()} line, so {key} does nothing"
        for line, on, key in wanted
        if on is not None and not _set_output(device, line, on)
    ]


def _set_output(device: serial.Serial, line: str, on: bool) -> bool:
    """False if the device has no such line."""
    try:
        setattr(device, line, on)
    except OSError:
        return False
    return True


def read_modem_lines(device: serial.Serial) -> ModemLines | None:
    """None if the device has no modem lines, or does not report them."""
    name = device.port or ""
    with contextlib.suppress(OSError):
        if "://" not in name:
            return driver.read_modem_lines(device.fileno())
        if name.lower().startswith("rfc2217://"):  # pyserial's other URL handlers return fixed values.
            return ModemLines(device.cts, device.dsr, device.cd, device.ri)
    return None


def change_settings(device: serial.Serial, settings: SerialSettings) -> int:
    """Give an open device another rate, format or flow control. Returns its rate, or raises OpenError."""
    try:
        device.apply_settings(_format_of(settings))
    except (termios.error, ValueError) as error:
        raise _refused(settings, error) from None
    return _check_settings(device, settings)[0]


def change_outputs(device: serial.Serial, state: LineState, is_rts_free: bool) -> None:
    """Set DTR and the break condition, and RTS unless RS-485 or flow control drives it."""
    _set_output(device, "dtr", state.dtr)
    if is_rts_free:
        _set_output(device, "rts", state.rts)
    if state.sends_break:
        device.break_condition = True
    elif device.break_condition:
        with contextlib.suppress(OSError):  # A driver that has refused the break refuses its end too.
            device.break_condition = False


def change_format(device: serial.Serial, settings: SerialSettings) -> None:
    """As `change_settings`.

    Afterwards a byte with a parity or framing error reads as 00, if the driver reports such errors.
    """
    change_settings(device, settings)
    if has_driver(settings.device):
        driver.check_input(device.fileno(), marks=False)


def mark_damaged_bytes(device: serial.Serial) -> None:
    """Call this after opening a device or changing its settings. If it `has_driver`, use a `MarkReader`."""
    name = device.port or ""
    if "://" in name:
        return
    marks = has_driver(name)
    if driver.check_input(device.fileno(), marks) and marks:
        device.reset_input_buffer()  # What has come meanwhile has no marks.


def _check_format(fd: int, settings: SerialSettings) -> int | None:
    """Raise OpenError unless the driver accepted the character format. Returns its real baud rate."""
    taken = driver.read_format(fd)
    asked = {
        "data_bits": settings.data_bits,
        "parity": settings.parity,
        "stop_bits": settings.whole_stop_bits,
        "flow_control": settings.flow_control,
    }
    for key, value in asked.items():
        if getattr(taken, key) != value:
            raise OpenError(
                f"it cannot run with {key} = {value}, and would use {getattr(taken, key)}; {_OTHER_UART}"
            )
    # Its driver takes that for smart card mode.
    if taken.data_bits == 5 and driver.name_of(fd) == "ftdi_sio":
        raise OpenError(f"an FTDI chip cannot run with data_bits = 5; {_OTHER_UART}")
    return taken.baudrate


def _name_refused_key(settings: SerialSettings) -> None:
    """Raise an OpenError that names the key, if the driver refused the character format.

    The C library says only EINVAL, and only if no other setting changed.
    """
    with contextlib.suppress(OSError, termios.error):
        fd = os.open(settings.device, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
        try:
            _check_format(fd, settings)
        finally:
            os.close(fd)


def _enable_rs485(device: serial.Serial, settings: SerialSettings) -> None:
    """Have the driver switch the RS-485 direction. Settings that the profile leaves out stay as they are."""
    keys = {
        "polarity": settings.rs485_polarity,
        "delay_before_ms": settings.rs485_delay_before_ms,
        "delay_after_ms": settings.rs485_delay_after_ms,
    }
    given: dict[str, Any] = {key: value for key, value in keys.items() if value is not None}
    taken = None
    with contextlib.suppress(OSError):  # Also for a URL, which has no descriptor.
        fd = device.fileno()
        driver.write_rs485(
            fd, driver.read_rs485(fd)._replace(enabled=True, hears_itself=bool(settings.echo), **given)
        )
        taken = driver.read_rs485(fd)
    if not taken or not taken.enabled:
        raise OpenError(
            f'the driver of {settings.device} has no RS-485 mode; set rs485 = "off" '
            'for an adapter that switches direction by itself, or else "rts"'
        )
    for key, value in given.items():
        if getattr(taken, key) != value:
            raise OpenError(
                f"its driver cannot run with rs485_{key} = {value}, and would use {getattr(taken, key)}; "
                'remove that key, or set rs485 = "rts"'
            )


def _claim(device: serial.Serial, name: str, warn: Callable[[str], None]) -> None:
    """Keep other programs from opening the device, and ask its driver not to hold bytes back."""
    with contextlib.suppress(OSError):  # pyserial's lock binds only programs that ask for it.
        fcntl.ioctl(device.fileno(), termios.TIOCEXCL)
    try:
        device.set_low_latency_mode(True)
    except (ValueError, OSError):
        if _is_usb(name):
            warn(
                f"{name} refuses low-latency mode and may hold bytes back for 16 ms; "
                "if frames are cut in two, set frame_gap_ms = 20 on the route"
            )


def close_device(device: serial.Serial) -> None:
    """Close it, discarding unsent output. Never raises."""
    # Closing would wait for the output to drain, and what is left is stale.
    with contextlib.suppress(Exception):
        if not is_pty(device.port or ""):
            device.reset_output_buffer()
            fcntl.ioctl(device.fileno(), termios.TIOCNXCL)
        if device.break_condition:
            device.break_condition = False
    with contextlib.suppress(Exception):
        if has_driver(device.port or ""):
            driver.check_input(device.fileno(), marks=False)  # Marks would confuse the next program.
    with contextlib.suppress(Exception):
        device.close()
