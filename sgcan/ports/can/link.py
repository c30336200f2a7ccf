"""Reads and sets a SocketCAN link (a Linux network interface such as can0) through iproute2.

python-can ignores a link's bit rate. Everything here may block.
"""

import fcntl
import json
import os
import shlex
import shutil
import socket
import struct
import subprocess
from typing import Any

from sgcan.profile.ports import CanSettings
from sgcan.system.errors import OpenError
from sgcan.wire.can.timing import BitTiming

IFF_UP, IFF_RUNNING = 0x01, 0x40
_SIOCGIFFLAGS = 0x8913
_CAP_NET_ADMIN = 12


def flags(name: str) -> int:
    """The link's IFF_ flags. Raises OSError if there is no such link."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as any_socket:
        answer = fcntl.ioctl(any_socket, _SIOCGIFFLAGS, struct.pack("16s24x", name.encode()))
    return int(struct.unpack_from("H", answer, 16)[0])


def _ip(*arguments: str) -> subprocess.CompletedProcess[str]:
    program = shutil.which("ip", path=f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin")
    if program is None:
        raise OpenError("setting a SocketCAN link needs `ip`; install iproute2, or remove `bitrate`")
    return subprocess.run([program, *arguments], capture_output=True, text=True, timeout=10, check=False)


def controller(name: str) -> dict[str, Any] | None:
    """The kernel's view of a CAN controller. None for a link with no bit timing, such as vcan or slcan."""
    shown = _ip("-details", "-json", "link", "show", "dev", name)
    info = json.loads(shown.stdout)[0].get("linkinfo", {}) if shown.returncode == 0 else {}
    found = info.get("info_data", {})
    return (
        found
        if info.get("info_kind") == "can" and {"bittiming_const", "bitrate_const"} & set(found)
        else None
    )


def _wanted(settings: CanSettings) -> list[str]:
    """The arguments of `ip link set` for the profile's bit timing."""
    if settings.btr:
        bits = BitTiming.from_btr(settings.btr)
        timing = f"tq {bits.quantum_ns} prop-seg {bits.tseg1 // 2} phase-seg1 {bits.tseg1 - bits.tseg1 // 2}"
        timing += f" phase-seg2 {bits.tseg2} sjw {bits.sjw}"
    else:
        timing = f"bitrate {settings.bitrate}"
    return timing.split()


def _agrees(settings: CanSettings, found: dict[str, Any]) -> bool:
    """Whether the controller already has the profile's bit timing and `listen_only`."""
    timing = found.get("bittiming", {})
    rate = int(timing.get("bitrate") or found.get("bittiming_bitrate") or 0)
    if abs(rate - (settings.rate or 0)) > rate / 200:
        return False
    if settings.btr and "tq" in timing:
        bits = BitTiming.from_btr(settings.btr)
        if (timing["prop_seg"] + timing["phase_seg1"], timing["phase_seg2"]) != (bits.tseg1, bits.tseg2):
            return False
    return settings.listen_only == ("LISTEN-ONLY" in found.get("ctrlmode", []))


def apply(name: str, settings: CanSettings, first: bool) -> bool:
    """Give the link the profile's bit timing. False if it has none to set, as with vcan.

    A link whose timing is right but that is down is brought up only when it is seen for the `first` time.
    After that, someone has taken it down on purpose.
    """
    found = controller(name)
    if found is None:
        return False
    agrees = _agrees(settings, found)
    if agrees and (not first or (flags(name) & IFF_UP and found.get("restart_ms"))):
        return True
    change = ["link", "set", "dev", name, "type", "can", *_wanted(settings)]
    if settings.listen_only or "LISTEN-ONLY" in found.get("ctrlmode", []):
        change += ["listen-only", "on" if settings.listen_only else "off"]
    if settings.btr and BitTiming.from_btr(settings.btr).triple_sampling:
        change += ["triple-sampling", "on"]
    restart = ["restart-ms", str(settings.restart_ms)]
    down, up = ["link", "set", "dev", name, "down"], ["link", "set", "dev", name, "up"]
    result = _ip(*down)
    if not result.returncode:
        # Some drivers, such as gs_usb, cannot restart by themselves and refuse to be told to.
        result = _ip(*change, *restart)
        result = _ip(*change) if result.returncode else result
    if not result.returncode:
        result = _ip(*up)
    if result.returncode and not (agrees and flags(name) & IFF_UP):
        commands = " && ".join(f"sudo ip {shlex.join(step)}" for step in (down, change + restart, up))
        raise OpenError(
            f"cannot set {name} to {settings.rate} bit/s ({result.stderr.strip()}); run: {commands}"
        )
    return True


def flush(name: str) -> None:
    """Take the link down and up, which is the only way to empty the kernel's and the controller's queues."""
    if not _ip("link", "set", "dev", name, "down").returncode:
        _ip("link", "set", "dev", name, "up")


def may_change() -> bool:
    """Whether we may change a link: whether `ip`, as our child, will have CAP_NET_ADMIN."""
    with open("/proc/self/status") as status:
        held = dict(line.split(":\t") for line in status if line.startswith("Cap"))
    return bool(int(held["CapEff" if os.geteuid() == 0 else "CapAmb"], 16) & (1 << _CAP_NET_ADMIN))
