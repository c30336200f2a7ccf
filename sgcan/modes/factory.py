"""Picks the state machine for a route."""

from sgcan.contract.traits import Link
from sgcan.modes.base import Mode
from sgcan.modes.frames import Frames
from sgcan.modes.modbus.bridge import Modbus
from sgcan.modes.modbus.masters import ModbusTcp, SharedRtu
from sgcan.modes.raw import Raw
from sgcan.modes.relay import Relay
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
