"""`sgcan devices` and `sgcan discover`."""

import argparse

from sgcan.cli.output import CommandError, print_json, print_table
from sgcan.ports import on_host
from sgcan.ports.can import attached
from sgcan.profile import edit
from sgcan.system.text import printable


def devices(options: argparse.Namespace) -> int:
    lines, found = on_host.devices()
    tables = [_profile_lines(f"bus{number}", bus) for number, bus in enumerate(found, 1)]
    if options.json:
        buses = [bus._asdict() | {"profile": table} for bus, table in zip(found, tables, strict=True)]
        print_json({"serial": [line._asdict() for line in lines], "can": buses})
        return 0
    if lines:
        print_table(["serial device", "kernel name", "description"], lines)
    else:
        print("No serial ports.")
    if not found:
        print('No CAN adapters. One that shows as a serial port needs interface = "slcan" or "seeedstudio".')
        return 0
    print()
    print_table(["CAN interface", "channel", "driver", "state"], [bus[:4] for bus in found])
    print("\n# To paste into a profile. Change `bitrate` to that of your bus.")
    print(*map(printable, "\n".join(tables).splitlines()), sep="\n")
    return 0


def _profile_lines(name: str, bus: attached.Attached) -> str:
    bitrate = None if bus.driver == "virtual" else 250_000
    return edit.can_port_table(name, bus.interface, bus.channel, bitrate, bus.options)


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
