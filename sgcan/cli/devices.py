"""`sgcan devices` and `sgcan discover`."""

import argparse
import os
from pathlib import Path
from typing import Any

from sgcan.cli.output import CommandError, print_json, print_table
from sgcan.ports.can import attached
from sgcan.system.text import printable


def devices(options: argparse.Namespace) -> int:
    from serial.tools import list_ports

    stable = {os.path.realpath(symlink): str(symlink) for symlink in Path("/dev/serial/by-id").glob("*")}
    sysfs = attached.SYSFS
    found = [*attached.links(sysfs), *attached.usb_adapters(sysfs), *attached.by_python_can()]
    lines = []
    for port in sorted(list_ports.comports()):
        device = stable.get(port.device, port.device)
        lines.append({"device": device, "kernel_name": port.name, "description": port.description})
        if f"{port.vid or 0:04x}:{port.pid or 0:04x}" in attached.SLCAN_IDS:
            found.append(attached.Attached("slcan", device, "cdc_acm"))
    tables = [_profile_lines(f"bus{number}", bus) for number, bus in enumerate(found, 1)]
    if options.json:
        buses = [bus._asdict() | {"profile": table} for bus, table in zip(found, tables, strict=True)]
        print_json({"serial": lines, "can": buses})
        return 0
    if lines:
        print_table(["serial device", "kernel name", "description"], [list(line.values()) for line in lines])
    else:
        print("No serial ports.")
    if not found:
        print('No CAN adapters. One that shows as a serial port needs interface = "slcan" or "seeedstudio".')
        return 0
    print()
    print_table(["CAN interface", "channel", "driver", "link"], [bus[:4] for bus in found])
    print("\n# For the profile. Write your bus's bit rate.")
    print(*map(printable, "\n".join(tables).splitlines()), sep="\n")
    return 0


def _profile_lines(name: str, bus: attached.Attached) -> str:
    import tomlkit

    keys: dict[str, Any] = {"type": "can", "interface": bus.interface, "channel": bus.channel}
    if bus.driver != "virtual":
        keys["bitrate"] = 250_000
    if bus.options:
        keys["options"] = tomlkit.inline_table()
        keys["options"].update(bus.options)
    return tomlkit.dumps({"ports": {name: keys}})


def discover(options: argparse.Namespace) -> int:
    from sgcan.manage import discover as search

    hosts = options.hosts or search.everywhere()
    try:
        found = search.discover(
            hosts, options.keyword, options.search_port, options.probe_port, options.timeout
        )
    except (OSError, ValueError, TypeError) as error:
        raise CommandError(f"cannot search: {error}") from None
    if options.json:
        print_json(found)
    elif found:
        details = [", ".join(f"{key} {value}" for key, value in list(item.items())[2:]) for item in found]
        print_table(
            ["from", "protocol", "says"],
            [(i["from"], i["protocol"], d) for i, d in zip(found, details, strict=True)],
        )
    else:
        print("Nothing answered. A gateway needs [at] with this host in `allow`, or [probe].")
    return 0 if found else 1
