"""A router with a `registers` route as unit 10, spoken to in hex and in cansend's notation."""

from sgcan.contract.events import Send
from sgcan.modes.one_port import PortState
from sgcan.modes.sources.can import CanListener
from tests.modes.modbus import site
from tools.rig import records, texts

DBC = """
BO_ 256 Plain: 8 N
 SG_ Volts : 0|16@1+ (0.1,0) [0|0] "V" N
 SG_ Amps : 23|16@0- (0.1,0) [0|0] "A" N
 SG_ LowByte : 0|8@1+ (1,0) [0|0] "" N
 SG_ Warmth : 32|8@1+ (1,-40) [0|0] "" N
 SG_ Float : 32|32@1- (1,0) [0|0] "" N
 SG_ Whole : 0|64@1+ (1,0) [0|0] "" N
BO_ 257 Paged: 8 N
 SG_ Page M : 0|8@1+ (1,0) [0|0] "" N
 SG_ Count : 8|8@1+ (1,0) [0|0] "" N
 SG_ A m0 : 16|8@1+ (1,0) [0|0] "" N
 SG_ B m1 : 16|8@1+ (1,0) [0|0] "" N
BO_ 258 Nested: 8 N
 SG_ Outer M : 0|8@1+ (1,0) [0|0] "" N
 SG_ Inner m1M : 8|8@1+ (1,0) [0|0] "" N
 SG_ Deep m2 : 16|8@1+ (1,0) [0|0] "" N
BO_ 2364540158 Engine: 8 N
 SG_ Switch : 0|2@1+ (1,0) [0|3] "" N
 SG_ Torque : 8|16@1- (1,0) [0|0] "" N
 SG_ Speed : 24|16@1+ (0.125,0) [0|8191.875] "rpm" N
SIG_VALTYPE_ 256 Float : 1;
SG_MUL_VAL_ 258 Inner Outer 1-1;
SG_MUL_VAL_ 258 Deep Inner 2-3;
"""


def route(read=(), write=(), keys="", masters="lan"):
    lists = ", ".join(
        f"{key} = [{', '.join(f'{{ {entry} }}' for entry in entries)}]"
        for key, entries in (("read", read), ("write", write))
    )
    return f'{masters} bus mode = "registers", unit = 10, stale_ms = 1000, {lists}{keys}'


class Site(site.Site):
    """What goes to the bus gathers in `frames`."""

    def __init__(self, *routes, **ports):
        self.frames, self.listeners = [], {}  # The latter by route.
        super().__init__(*routes, **ports)

    def _configure(self, described, loaded, now):
        old, self.listeners = self.listeners, {}
        for name, route in loaded.routes.items():
            if route.mode == "registers":
                bus, wanted = loaded.ports[route.source.port], [*route.wanted.values()]
                kept = name in old and self.router.routes[name].settings == route and old[name]
                self.listeners[name] = kept or CanListener(name, route.source, bus, wanted)
        sources = {name: each.source for name, each in self.listeners.items()}
        return self.router.configure(described, loaded.routes, now, sources=sources)

    def _from_listener(self, name, events):
        return self._said([(name, f"bus\n{name}", event) for event in events])

    def up(self, port, now, reachable=True):
        if listener := self.listeners.get(name := port.partition("\n")[2]):
            self._from_listener(name, listener.follow(PortState(*[reachable] * 3), now))
        return super().up(port, now, reachable)

    def wait(self, until):
        for name, listener in self.listeners.items():
            while listener.deadline is not None and listener.deadline <= until:
                super().wait(listener.deadline)
                self._from_listener(name, listener.tick(listener.deadline))
        return super().wait(until)

    @property
    def bus(self):
        return next(name for name in self.router.channels if "\n" in name)

    def hear(self, frames, now):
        for name, listener in self.listeners.items():
            self._from_listener(name, listener.hear(records(*frames.split()), now, 0, now))

    def ask(self, pdu, now):
        """The reply's PDU."""
        (said,) = self.tcp("lan", f"0A {pdu}", now)
        return said.removeprefix("lan 0a").upper()

    def read(self, address, count, now):
        """The registers, or the exception's code."""
        reply = bytes.fromhex(self.ask(f"03 {address:04X} {count:04X}", now))
        return reply[2:].hex(" ", 2).upper() if reply[0] == 3 else f"exception {reply[1]:02X}"

    def write(self, address, data, now):
        count = len(bytes.fromhex(data)) // 2
        reply = self.ask(f"10 {address:04X} {count:04X} {2 * count:02X} {data}", now)
        return "ok" if reply == f"10{address:04X}{count:04X}" else f"exception {reply[2:]}"

    def entry(self, address, now):
        entries = self.router.status(self.bus.partition("\n")[2], now)["entries"]
        return next(entry for entry in entries if entry["address"] == address)

    def sent(self, until):
        """The frames since the last call."""
        self.wait(until)
        frames, self.frames = self.frames, []
        return frames

    def _said(self, events):
        for _, port, event in events:
            if isinstance(event, Send) and "\n" in port:
                self.frames += texts(event.data)
                self.last_frames = event
        return super()._said([each for each in events if not (isinstance(each[2], Send) and "\n" in each[1])])
