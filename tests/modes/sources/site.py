"""A profile's sources, with the router that polls them and serves their registers."""

from types import SimpleNamespace

from sgcan import parse_profile
from sgcan.contract.events import Send
from sgcan.engine import sources
from sgcan.modes.one_port import PortState
from sgcan.profile.routes import ModbusBaseSettings
from sgcan.profile.sources import label
from sgcan.signals.store import Store
from tests.modes.modbus.site import PORTS
from tests.modes.registers import site
from tools.rig import profile
from tools.simulate.world import traits_of

UP = PortState(True, True, True)


def source(name, port, protocol, keys=""):
    return f'sources.{name} = {{ port = "{port}", protocol = "{protocol}"{", " * bool(keys)}{keys} }}\n'


def registers(of, read=(), write=(), keys=""):
    return site.route(read, write, keys).replace("lan bus ", f"lan {of} ").replace("stale_ms = 1000, ", "")


class Site(site.Site):
    """`text` has the sources. What those that listen send gathers in `polls`."""

    def __init__(self, text, *routes, **ports):
        self.text, self.polls, self.signals = text, [], {}
        super().__init__(*routes, **ports)

    def load(self, now, *routes, **ports):
        self.profile = loaded = parse_profile(profile(routes, self.text, **(PORTS | ports)))
        described = {name: (port, traits_of(port)) for name, port in loaded.ports.items()}
        for name, settings in loaded.sources.items():
            port = SimpleNamespace(settings=described[settings.port][0], traits=described[settings.port][1])
            wanted = [
                each for route in loaded.routes.values() for each in getattr(route, "wanted", {}).values()
            ]
            if listener := sources._listener(name, settings, port, [*wanted, *settings.signals.values()]):
                self.listeners[name] = listener
                listener.follow(UP, now)
            self.signals[name] = (
                listener.source if listener else self.signals.get(name) or Store(settings.signals)
            )
        modbus = {n: route for n, route in loaded.port_users.items() if isinstance(route, ModbusBaseSettings)}
        of_route = {label(name): each for name, each in self.signals.items()}
        of_route |= {name: self.signals.get(route.between[1]) for name, route in loaded.routes.items()}
        self._said(self.router.configure(described, modbus, now, sources=of_route))
        for name in self.router.channels:
            self._said(self.router.port_changed(name, True, now))

    @property
    def bus(self):
        return next(name for name in self.router.channels if "\nlan-" in name)

    def _from_listener(self, name, events):
        if self.profile.sources[name].protocol == "can":
            return super()._from_listener(name, events)
        self.polls += [event for event in events if isinstance(event, Send)]
        return super()._from_listener(name, [event for event in events if not isinstance(event, Send)])

    def say(self, data, now, peer=0, arrived_at=None):
        """Input for each source that listens."""
        for name, listener in self.listeners.items():
            self._from_listener(name, listener.hear(data, now, peer, arrived_at or now))

    def follow(self, state, now):
        for name, listener in self.listeners.items():
            self._from_listener(name, listener.follow(state, now))

    def values(self, now, of=None):
        """Of the first source: each signal's value, or its state."""
        name = of or next(iter(self.signals))
        rows = self.signals[name].rows([*self.profile.sources[name].signals.values()], now)
        return {row["name"]: row["value"] if row["state"] == "ok" else row["state"] for row in rows}
