"""Picks the state machine for a route."""

from sgcan.contract.traits import Link
from sgcan.modes.base import Mode
from sgcan.modes.frames import Frames
from sgcan.modes.masters import ModbusTcp, SharedRtu
from sgcan.modes.modbus import Modbus
from sgcan.modes.plain import Raw, Relay
from sgcan.modes.tagged import Tagged
from sgcan.modes.transparent import Transparent
from sgcan.profile import routes


def build(route: routes.Route, links: tuple[Link, Link]) -> Mode:
    match route:
        case routes.TransparentRoute():
            return Transparent(route, links[0])
        case routes.TaggedRoute():
            return Tagged(route, links[0])
        case routes.ModbusRoute():
            return SharedRtu(route, *links) if links[0].server else Modbus(route, links[0])
        case routes.ModbusTcpRoute():
            return ModbusTcp(route, links[1])
        case routes.FramesRoute():
            return Frames(route, links[0])
        case routes.RawRoute():
            return Raw(route, links)
    return Relay()
