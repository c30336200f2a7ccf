"""`AT+RELD`: the defaults, but with every guard of the current profile that no command could put back."""

import tomllib

from sgcan.manage.at.draft import AS_CLIENT, AS_SERVER, DEVICES, Caller, Draft, WouldWeaken, guards_of
from sgcan.manage.at.ports import has_custom_filter
from sgcan.manage.at.routes import stop_relay
from sgcan.manage.at.ways import refuse_new_ways
from sgcan.profile import confinement, edit, values
from sgcan.profile.edit import RawTable
from sgcan.profile.model import Profile
from sgcan.profile.ports import PORT_TYPES
from sgcan.profile.routes import MODES
from sgcan.profile.store import Store

_SOCKETS = [f"sock{letter}{number}" for letter in "ab" for number in DEVICES]


def restored(store: Store, text: str, profile: Profile, caller: Caller) -> str:
    """What to save in place of `text`, which loads as `profile`. Raises AtError or ProfileError."""
    defaults = store.defaults()
    default_profile = store.check(defaults)
    current, wanted = Draft(profile, profile.as_written(), caller), default_profile.as_written()
    stop_relay(current)  # What that has made one-way is no guard.
    _keep_ports(current.settings["ports"], wanted["ports"])
    _keep_routes(current.settings["routes"], wanted["routes"])
    _keep_at(current.settings.get("at"), wanted)
    refuse_new_ways(current, Draft(default_profile, wanted, caller))
    new = edit.changed(defaults, default_profile.as_written(), wanted)
    new = edit.keeping_console(new, text, devices=not caller.serial)
    confinement.check(new, store, [tomllib.loads(text)], profile.gateway.allow_any_path)
    return new


def _port_guards(name: str, port: RawTable) -> RawTable:
    keys = ["allow", "max_clients", "when_full", "tls", "pause_ms"]
    if name not in DEVICES.values():
        keys += ["filter", "listen_only"]
    elif has_custom_filter(port):
        keys += ["filter"]
    return {key: port[key] for key in keys if port.get(key, False) is not False}


def _keep_ports(current: dict[str, RawTable], wanted: dict[str, RawTable]) -> None:
    for name, port in current.items():
        owner = name.removesuffix(AS_SERVER).removesuffix(AS_CLIENT)
        if owner not in _SOCKETS:
            owner = name
        homes = [wanted[each] for each in (owner, owner + AS_SERVER, owner + AS_CLIENT) if each in wanted]
        if not homes and wanted.keys() <= current.keys():  # It goes, and none comes in its place.
            continue
        for key, value in _port_guards(name, port).items():
            home = next((home for home in homes if key in PORT_TYPES[home["type"]].model_fields), None)
            if home is None or (key == "tls" and home["type"] != port["type"]):
                raise WouldWeaken(f"`{key}` of {name}")
            home[key] = value
        if homes and owner not in _SOCKETS and "listen" in port and "listen" in homes[0]:
            homes[0]["listen"] = _with_host_of(port["listen"], homes[0]["listen"])


def _keep_routes(current: dict[str, RawTable], wanted: dict[str, RawTable]) -> None:
    """Give each route the guards of the current one between the same ports."""
    for name, old in current.items():
        for route in wanted.values():
            if not (guards := guards_of(old)) or set(route["between"]) != set(old["between"]):
                continue
            if lacking := guards.keys() - MODES[route["mode"]].model_fields.keys():
                raise WouldWeaken(f"`{min(lacking)}` of route {name}")
            route.update(guards, between=old["between"])


def _keep_at(current: RawTable | None, wanted: RawTable) -> None:
    """Who may send commands stays as it is."""
    if not current:
        wanted["at"] = None
    elif at := wanted.get("at"):
        listen = current.get("listen")
        at["listen"] = _with_host_of(listen, at["listen"]) if listen and "listen" in at else listen
        at.update(allow=current.get("allow"), serial=current.get("serial"))


def _with_host_of(current: str, wanted: str) -> str:
    return str(values.address(wanted)._replace(host=values.address(current).host))
