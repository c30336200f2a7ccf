"""The table of AT commands that read or change a setting."""

from collections.abc import Sequence

from sgcan.manage import passwords
from sgcan.manage.at import host_network, packets, ports, routes, sockets
from sgcan.manage.at.draft import AtError, Command, Draft, ErrorCode, number, word
from sgcan.profile.fields import MASK
from sgcan.profile.model import AtSettings, ConsoleSettings
from sgcan.version import __version__

_LANGUAGES = {"AUTO": "auto", "EN": "en", "CN": "zh"}


def _at(draft: Draft) -> AtSettings:
    return draft.profile.at or AtSettings()


def _console(draft: Draft) -> ConsoleSettings:
    return draft.profile.console or ConsoleSettings()


def _set_login(draft: Draft, user: str, password: str) -> None:
    if not draft.caller.serial:
        raise AtError(ErrorCode.NOT_ALLOWED)
    if not password or password == MASK:
        raise ValueError("no password")
    draft.section("console").update(user=user, password_hash=passwords.hash_of(password))


def _set_web_port(draft: Draft, port: str) -> None:
    draft.section("console")["listen"] = str(_console(draft).listen._replace(port=number(port, 1, 65535)))


def _search(draft: Draft) -> Sequence[object]:
    at = _at(draft)
    return at.listen.port if at.listen else 0, at.keyword


def _set_search(draft: Draft, port: str, keyword: str) -> None:
    listen = _at(draft).listen
    if listen:
        draft.section("at")["listen"] = str(listen._replace(port=number(port, 1, 65535)))
    elif number(port, 0, 65535):  # Only an edit of the profile may enable commands over UDP.
        raise AtError(ErrorCode.NOT_ALLOWED)
    draft.section("at")["keyword"] = keyword


def _mac(draft: Draft) -> Sequence[object]:
    return [host_network.mac(draft.caller.our_host).hex().upper()]


def _table() -> dict[str, Command]:
    table = {
        "E": Command(
            "ON|OFF",
            ask=lambda draft: ["ON" if _at(draft).echo else "OFF"],
            change=lambda draft, on: draft.section("at").update(echo=word(on, "ON", "OFF") == "ON"),
        ),
        "VER": Command("version", ask=lambda _: [__version__], read_only_error=ErrorCode.OPERATOR),
        "MAC": Command("12 hex digits", ask=_mac),
        "USERMAC": Command("12 hex digits", ask=_mac),
        "WANN": Command(
            "STATIC|DHCP,address,mask,gateway", ask=lambda draft: host_network.wan(draft.caller.our_host)
        ),
        "DNS": Command("address", ask=lambda _: [host_network.name_server()]),
        "WEBU": Command("user,password", ask=lambda draft: [_console(draft).user, MASK], change=_set_login),
        "WEBPORT": Command(
            "port",
            ask=lambda draft: [_console(draft).listen.port if draft.profile.console else 0],
            change=_set_web_port,
        ),
        "SEARCH": Command("port,keyword", ask=_search, change=_set_search),
        "MID": Command(
            "name",
            ask=lambda draft: [draft.profile.gateway.name],
            change=lambda draft, name: draft.section("gateway").update(name=name),
        ),
        "PLANG": Command(
            "|".join(_LANGUAGES),
            ask=lambda draft: [
                name for name, code in _LANGUAGES.items() if code == draft.profile.gateway.language
            ],
            change=lambda draft, name: draft.section("gateway").update(
                language=_LANGUAGES[word(name, *_LANGUAGES)]
            ),
        ),
        "RSTIM": Command(
            "seconds (0: never)",
            ask=lambda draft: [draft.profile.gateway.idle_restart_s],
            change=lambda draft, seconds: draft.section("gateway").update(
                idle_restart_s=number(seconds, 0, 65535)
            ),
        ),
        "UART1": ports.uart(),
        "CAN2U": routes.can_to_uart(),
        "CANTURNKING": routes.relay(),
    }
    table["UARTTL1"] = table["UARTTTL1"] = ports.packing("uart1", mode="raw", key="pack_bytes", most=1460)
    table["HEARTDIR1"], table["HEARTTM1"], table["HEARTUSER1"] = packets.heartbeat(1)
    for n in (1, 2):
        table[f"CAN{n}"] = ports.bus(f"can{n}")
        table[f"CANPKT{n}"] = ports.packing(f"can{n}", mode="frames", key="pack_frames", most=50)
        table[f"CANHEARTEN{n}"], table[f"CANHEARTTM{n}"], table[f"CANHEARTUSER{n}"] = packets.heartbeat(n + 1)
    for n in (1, 2, 3):
        for letter in "AB":
            table[f"SOCK{letter}{n}"] = sockets.socket(letter.lower(), n)
            table[f"SOCKPORT{letter}{n}"] = sockets.local_port(f"sock{letter.lower()}{n}")
        table[f"SOCKTON{n}"] = sockets.idle_timeout(n)
        table[f"REGEN{n}"], table[f"REGTCP{n}"], table[f"REGUSER{n}"] = packets.registration(n)
        table[f"REGCLOUD{n}"] = Command("OFF", ask=lambda _: ["OFF"])
    return table


COMMANDS = _table()
