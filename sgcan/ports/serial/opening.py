"""Opens and configures a serial device through pyserial. Everything here may block."""

import contextlib
import fcntl
import os
import re
import termios
from collections.abc import Callable

import serial
import serial.rs485

from sgcan.profile.ports import SerialSettings
from sgcan.system.errors import OpenError, explain_device


def is_pty(path: str) -> bool:
    return bool(re.fullmatch(r"/dev/pts/\d+", os.path.realpath(path)))


def open_device(settings: SerialSettings, warn: Callable[[str], None]) -> serial.Serial:
    """Open it with the profile's settings, or raise OpenError. `warn` is told of lesser problems."""
    name = settings.device
    local = "://" not in name
    # A pty has no bits on a wire, and refuses to be told of any.
    on_pty = local and is_pty(name)
    device: serial.Serial = serial.serial_for_url(
        name,
        do_not_open=True,
        baudrate=settings.baudrate,
        bytesize=8 if on_pty else settings.data_bits,
        parity="N" if on_pty else settings.parity[0].upper(),
        stopbits=settings.whole_stop_bits,
        timeout=0.25,
        exclusive=True if local else None,
    )
    if settings.rs485 == "rts":
        device.rts = False
    try:
        device.open()
    except (termios.error, ValueError) as error:
        raise OpenError(
            f"{name} refuses these settings ({error}); check baudrate, data_bits, parity"
        ) from None
    except serial.SerialException as error:
        raise OpenError(explain_device(name, error)) from None
    try:
        _set_direction_control(device, settings, warn)
        if local and not on_pty:
            _claim(device, name, warn)
    except BaseException:
        device.close()
        raise
    return device


def _set_direction_control(
    device: serial.Serial, settings: SerialSettings, warn: Callable[[str], None]
) -> None:
    if settings.rs485 == "kernel":
        try:
            if "://" in settings.device:
                raise ValueError("not a local device")
            device.rs485_mode = serial.rs485.RS485Settings(loopback=settings.echo)
        except (ValueError, OSError, termios.error):
            raise OpenError(
                f'the driver of {settings.device} has no RS-485 mode; set rs485 = "off" '
                'for an adapter that turns the line round itself, or else "rts"'
            ) from None
    elif settings.rs485 == "rts":
        try:
            device.rts = False
        except OSError:
            warn(f'{settings.device} has no RTS line, so rs485 = "rts" does nothing')


def _claim(device: serial.Serial, name: str, warn: Callable[[str], None]) -> None:
    """Keep other programs from opening the device, and ask its driver not to hold bytes back."""
    with contextlib.suppress(OSError):  # pyserial's lock binds only programs that ask for it.
        fcntl.ioctl(device.fileno(), termios.TIOCEXCL)
    try:
        device.set_low_latency_mode(True)
    except (ValueError, OSError):
        if re.search(r"tty(USB|ACM)", os.path.realpath(name)):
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
    with contextlib.suppress(Exception):
        device.close()
