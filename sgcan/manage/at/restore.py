"""`AT+RELD`: restores the defaults, but keeps the restrictions that no AT command could set again.

Those are keys such as `allow`, `tls`, `one_way` and `read_only`.
"""

import tomllib

from sgcan.manage.at.directions import refuse_opened_directions
from sgcan.manage.at.draft import (
    AS_CLIENT,
    AS_SERVER,
    DEVICES,
    Caller,
    Draft,
    WouldWeaken,
    names_peers,
    restrictions_of,
)
from sgcan.manage.at.ports import has_custom_filter
from sgcan.manage.at.routes import stop_relay
from sgcan.profile import edit, remote_edit, values
from sgcan.profile.edit import RawTable
from sgcan.profile.model import Profile
from sgcan.profile.modes import MODES
from sgcan.profile.ports import PORT_TYPES
from sgcan.profile.store import Store

_SOCKETS = [f"sock{letter}{number}" for letter in "ab" for number in DEVICES]


def restored(store: Store, text: str, profile: Profile, caller: Caller) -> str:
    """What to save in place of `text`, which loads as `profile`. Raises AtError or ProfileError."""
    defaults = store.defaults()
    default_profile = store.check(defaults)
    current, wanted = Draft(profile, profile.as_written(), caller), default_profile.as_written()
    stop_relay(current)  # The `one_way` that `AT+CANTURNKING=ON` sets is temporary, and is not kept.
    _keep_ports(current.settings["ports"], wanted["ports"])
    _keep_routes(current.settings["routes"], wanted["routes"])
    _keep_at(current.settings.get("at"), wanted)
    if "allow" in current.settings.get("probe", {}) and "probe" in wanted:
        wanted["probe"]["allow"] = current.settings["probe"]["allow"]
    refuse_opened_directions(current, Draft(default_profile, wanted, caller))
    new = edit.changed(defaults, default_profile.as_written(), wanted)
    new = edit.keeping_console(new, text, devices=not caller.serial)
    new = edit.with_secrets(new, tomllib.loads(text))
    remote_edit.check(new, store, [tomllib.loads(text)], profile.gateway.allow_any_path)
    return new


def _port_restrictions(name: str, port: RawTable) -> RawTable:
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
        successors = [wanted[n] for n in (owner, owner + AS_SERVER, owner + AS_CLIENT) if n in wanted]
        if not successors and wanted.keys() <= current.keys():  # The port is removed, and not replaced.
            continue
        for key, value in _port_restrictions(name, port).items():
            successor = next((s for s in successors if key in PORT_TYPES[s["type"]].model_fields), None)
            if successor is None and successors and key == "allow" and not names_peers(value):
                continue  # It is a client again, and gets a new `allow` if it becomes a server.
            if successor is None or (key == "tls" and successor["type"] != port["type"]):
                raise WouldWeaken(f"`{key}` of {name}")
            successor[key] = value
        if successors and owner not in _SOCKETS and "listen" in port and "listen" in successors[0]:
            successors[0]["listen"] = _with_host_of(port["listen"], successors[0]["listen"])


def _keep_routes(current: dict[str, RawTable], wanted: dict[str, RawTable]) -> None:
    """Give each route the restrictions of the current one between the same ports."""
    for name, old in current.items():
        for route in wanted.values():
            if not (restrictions := restrictions_of(old)) or set(route["between"]) != set(old["between"]):
                continue
            if lacking := restrictions.keys() - MODES[route["mode"]].model_fields.keys():
                raise WouldWeaken(f"`{min(lacking)}` of route {name}")
            route.update(restrictions, between=old["between"])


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
