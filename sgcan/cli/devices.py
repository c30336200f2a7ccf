"""`sgcan devices` and `sgcan discover`."""

import argparse
import logging
import os
from pathlib import Path

from sgcan.cli.output import CommandError, print_json, print_table

# These would list things that are not attached, or search the network.
_NOT_ADAPTERS = {"virtual", "udp_multicast", "socketcand", "serial", "slcan", "canet", "remote", "waveshare"}


def devices(options: argparse.Namespace) -> int:
    import can
    from serial.tools import list_ports

    stable = {os.path.realpath(symlink): str(symlink) for symlink in Path("/dev/serial/by-id").glob("*")}
    lines = [
        {
            "device": stable.get(port.device, port.device),
            "kernel_name": port.name,
            "description": port.description,
        }
        for port in sorted(list_ports.comports())
    ]
    logging.disable()  # Each backend complains of the drivers that it lacks.
    backends = [name for name in can.VALID_INTERFACES if name not in _NOT_ADAPTERS]
    buses = [
        {"interface": found["interface"], "channel": found["channel"]}
        for found in can.detect_available_configs(backends)
    ]
    if options.json:
        print_json({"serial": lines, "can": buses})
        return 0
    if lines:
        print_table(["serial device", "kernel name", "description"], [list(line.values()) for line in lines])
    else:
        print("No serial ports.")
    if buses:
        print_table(["CAN interface", "channel"], [list(bus.values()) for bus in buses])
    else:
        print('No CAN adapters. One that shows as a serial port needs interface = "slcan".')
    return 0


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
