"""The way that a route's requests take from one port to another, and what may go along it."""

from sgcan.modes.modbus import request as ends
from sgcan.modes.modbus.channel import Channel
from sgcan.modes.modbus.request import Failure
from sgcan.modes.modbus.route import ModbusRoute
from sgcan.profile.routes import MastersSettings, ModbusSettings
from sgcan.profile.signal_routes import RegistersSettings
from sgcan.profile.transactions import longest, rules_of
from sgcan.wire.modbus import mbap, rtu, shapes


class Path:
    """A `modbus` route has one each way, unless `master` or `one_way` is set. Any other route has one."""

    def __init__(self, route: ModbusRoute, source: Channel, target: Channel) -> None:
        """Much depends on the other routes on these ports, so a reload makes every path anew."""
        self.route, self.source, self.target, settings = route, source, target, route.settings
        self._gateway = gateway = settings if isinstance(settings, MastersSettings) else None
        self.units, self.unit_map = settings.served_units, gateway.unit_map if gateway else {}
        is_only_device = source.framing.has_transaction_ids and len(source.routes) == 1
        if is_only_device and isinstance(settings, RegistersSettings):
            self.unit_map = dict.fromkeys(mbap.THIS_DEVICE, settings.unit)
            self.units = settings.served_units.union(self.unit_map)
        self.acknowledges_broadcasts = bool(gateway and gateway.broadcast_reply)
        self.has_named_master = isinstance(settings, ModbusSettings) and settings.master is not None
        is_shared = any(len(port.routes) > 1 or port.traits.server for port in (source, target))
        if settings.one_way:
            is_shared = not all(other.settings.one_way for other in target.routes)
        # As through the box, every frame crosses at once.
        self.passes_through = route.converts_only and not (is_shared or self.has_named_master)
        self.rules = rules_of(settings, target.framing.byte_time)
        if route.converts_only:
            self._adapt_rules()

    def _adapt_rules(self) -> None:
        """For mode `modbus`. Unless its own keys say how slow the slaves are, the other routes' keys do."""
        source, target, settings = self.source, self.target, self.route.settings
        byte_time, given = target.framing.byte_time, settings.model_fields_set
        own = rules_of(settings, byte_time + source.framing.byte_time)  # Both lines are most likely alike.
        timed = [each for each in target.routes if not each.converts_only and each.channels[1] == target.name]
        others = [rules_of(each.settings, byte_time) for each in timed]
        may_refuse = "second_master" in given or not self.passes_through
        self.rules = (own if {"timeout_ms", "quiet_ms"} & given else longest([own, *others]))._replace(
            forget=own.forget,
            master_times_out=not (source.traits.server or settings.one_way),
            # Masters on a bus have taken turns there, and many of their requests are for other lines.
            takes_turns=not (self.passes_through or (source.is_can and len(target.routes) == 1)),
            refuses_second_master=own.refuses_second_master and may_refuse,
        )

    def refusal(self, asked: bytes, request: bytes) -> Failure | None:
        """Why this route will not send a request, if it will not. `asked` is from before `unit_map`."""
        gateway = self._gateway
        if self.units is not None and asked[0] not in self.units:
            return ends.NO_ROUTE
        if gateway and gateway.read_only and not rtu.only_reads(request):
            return ends.READ_ONLY
        wide_registers = bool(gateway and not gateway.strict_replies)
        if not self.route.converts_only and shapes.has_wrong_length(request, wide_registers):
            return ends.WRONG_LENGTH
        return None if self.target.reachable or self.target.answers_while_down else ends.PORT_DOWN

    def is_broadcast(self, asked: bytes, request: bytes) -> bool:
        """Whether no reply is awaited. A Modbus TCP device takes unit 0 for its own, and answers."""
        if request[0] or rtu.only_reads(request):
            return False
        if not self.target.framing.has_transaction_ids:
            return True
        return not asked[0] and (self.acknowledges_broadcasts or not self.source.framing.has_transaction_ids)
