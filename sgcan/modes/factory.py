"""Picks the state machine for a route."""

from sgcan.contract.traits import PortTraits
from sgcan.modes.base import Mode
from sgcan.modes.frames import FramesMode
from sgcan.modes.modbus.bridge import Bridge
from sgcan.modes.modbus.masters import RtuMasters, TcpMasters
from sgcan.modes.raw import RawMode
from sgcan.modes.relay import RelayMode
from sgcan.modes.tagged import TaggedMode
from sgcan.modes.transparent import TransparentMode
from sgcan.profile import routes


def build(settings: routes.RouteSettings, traits: tuple[PortTraits, PortTraits]) -> Mode:
    match settings:
        case routes.TransparentSettings():
            return TransparentMode(settings, traits[0])
        case routes.TaggedSettings():
            return TaggedMode(settings, traits[0])
        case routes.ModbusSettings():
            return RtuMasters(settings, *traits) if traits[0].server else Bridge(settings, traits[0])
        case routes.ModbusTcpSettings():
            return TcpMasters(settings, traits[1])
        case routes.FramesSettings():
            return FramesMode(settings, traits[0])
        case routes.RawSettings():
            return RawMode(settings, traits)
    return RelayMode()
