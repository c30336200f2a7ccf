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
    """`traits` describes the ports on side 0 and side 1."""
    first, second = traits
    match settings:
        case routes.TransparentSettings():
            return TransparentMode(settings, first)
        case routes.TaggedSettings():
            return TaggedMode(settings, first)
        case routes.ModbusSettings() if first.server:
            return RtuMasters(settings, clients=first, bus=second)
        case routes.ModbusSettings():
            return Bridge(settings, bytes_port=first, bus=second)
        case routes.ModbusTcpSettings():
            return TcpMasters(settings, slaves=second)
        case routes.FramesSettings():
            return FramesMode(settings, first)
        case routes.RawSettings():
            return RawMode(settings, traits)
    return RelayMode()
