"""Picks the state machine for a route."""

from sgcan.contract.traits import PortTraits
from sgcan.modes.base import Mode
from sgcan.modes.frames import Frames
from sgcan.modes.modbus.bridge import Modbus
from sgcan.modes.modbus.masters import ModbusTcp, SharedRtu
from sgcan.modes.raw import Raw
from sgcan.modes.relay import Relay
from sgcan.modes.tagged import Tagged
from sgcan.modes.transparent import Transparent
from sgcan.profile import routes


def build(route: routes.RouteSettings, traits: tuple[PortTraits, PortTraits]) -> Mode:
    match route:
        case routes.TransparentSettings():
            return Transparent(route, traits[0])
        case routes.TaggedSettings():
            return Tagged(route, traits[0])
        case routes.ModbusSettings():
            return SharedRtu(route, *traits) if traits[0].server else Modbus(route, traits[0])
        case routes.ModbusTcpSettings():
            return ModbusTcp(route, traits[1])
        case routes.FramesSettings():
            return Frames(route, traits[0])
        case routes.RawSettings():
            return Raw(route, traits)
    return Relay()
