"""The whole profile, and its tables other than ports, sources and routes."""

from typing import Annotated, Any, Literal

from pydantic import Field, SerializeAsAny

from sgcan.profile import values
from sgcan.profile.fields import (
    File,
    Flag,
    IpNetworks,
    LocalAddress,
    Name,
    Names,
    Number,
    SecretField,
    Table,
    TextLine,
    doc,
    one_of,
)
from sgcan.profile.masking import masked
from sgcan.profile.ports import PortSettings, TlsField
from sgcan.profile.routes import RouteSettings
from sgcan.profile.sources import SourceSettings, label
from sgcan.wire.search import KEYWORD

VERSION = 1
# Loopback and the private networks of RFC 1918 and RFC 4193, as in the presets' `allow`.
PRIVATE_NETWORKS = values.networks("127.0.0.0/8 10.0.0.0/8 172.16.0.0/12 192.168.0.0/16 ::1 fc00::/7")


class GatewaySettings(Table):
    """The gateway as a whole."""

    name: Annotated[Name, doc("Shown in the console, `status` and search replies", "模块名称")] = "sgcan"
    language: Annotated[
        Literal["auto", "en", "zh"],
        one_of({"auto": "", "en": "english", "zh": "cn chinese 中文"}),
        doc("The console's language; `auto` follows the browser", "语言"),
    ] = "auto"
    idle_restart_s: Annotated[
        Number,
        doc("Reopen every port when the network has sent nothing for this long", "无数据重启", ge=0, le=1e6),
    ] = 0
    allow_any_path: Annotated[
        Flag,
        doc(
            "Lifts [the limit on remote edits](console.md#remote-edits). No remote edit can change it",
            "允许任意路径",
        ),
    ] = False


class ProbeSettings(Table):
    """Answers the GY8505/8506's search datagram, `CD 0D`."""

    listen: Annotated[LocalAddress, doc("UDP address and port; the box uses 3000", "本地地址")]
    port: Annotated[Name, doc("The UDP port whose addresses it reports", "端口")]
    allow: Annotated[IpNetworks, doc("Who gets an answer", "允许的地址")] = PRIVATE_NETWORKS


class ConsoleSettings(Table):
    """The web console, health check and metrics."""

    listen: Annotated[
        LocalAddress, doc("Address and port; loopback only, until there is a password", "本地地址")
    ] = Field(default="127.0.0.1:8080", validate_default=True)
    user: Annotated[Name, doc("The user name", "用户名")] = "admin"
    password_hash: Annotated[
        SecretField | None, doc("A [secret](#secrets) that `sgcan passwd` writes", "密码散列")
    ] = None
    tls: TlsField = None


class AtSettings(Table):
    """The USR-CANET200's search and AT commands."""

    listen: Annotated[LocalAddress | None, doc("UDP address and port; the box uses 48899", "本地地址")] = None
    allow: Annotated[IpNetworks, doc("Who may send commands", "允许的地址")] = values.networks(
        "127.0.0.0/8 ::1"
    )
    serial: Annotated[Name | None, doc("The serial or pty port on which `+++` enters AT mode", "串口")] = None
    keyword: Annotated[TextLine, doc("The search keyword", "搜索关键字", max_length=64)] = KEYWORD
    echo: Annotated[Flag, doc("Echo commands on the serial port", "回显")] = False


class RecordSettings(Table):
    """The [flight recorder](recordings.md)."""

    folder: Annotated[File, doc("Where its files go. The service has `/var/lib/sgcan`", "记录目录")]
    keep_days: Annotated[Number, doc("Older files are deleted", "保留天数", gt=0, le=3650)] = 7
    max_mb: Annotated[
        Number,
        doc("The most that its files take together, in millions of bytes", "最大容量 (MB)", ge=1, le=100_000),
    ] = 1000
    ports: Annotated[Names | None, doc("Record only these ports. If unset, all", "记录的端口")] = None


SECTIONS: dict[str, type[Table]] = {
    "gateway": GatewaySettings,
    "probe": ProbeSettings,
    "console": ConsoleSettings,
    "at": AtSettings,
    "record": RecordSettings,
}


class Profile(Table):
    """A checked profile. Get one from `load_profile` or `parse_profile`."""

    version: int = VERSION
    gateway: GatewaySettings = GatewaySettings.model_construct()
    ports: dict[str, SerializeAsAny[PortSettings]]
    sources: dict[str, SerializeAsAny[SourceSettings]] = {}  # noqa: RUF012
    routes: dict[str, SerializeAsAny[RouteSettings]]
    probe: ProbeSettings | None = None
    console: ConsoleSettings | None = None
    at: AtSettings | None = None
    record: RecordSettings | None = None

    @property
    def active_ports(self) -> dict[str, PortSettings]:
        return {name: port for name, port in self.ports.items() if port.enabled}

    @property
    def active_sources(self) -> dict[str, SourceSettings]:
        return {
            name: each
            for name, each in self.sources.items()
            if each.enabled and self.ports[each.port].enabled
        }

    @property
    def active_routes(self) -> dict[str, RouteSettings]:
        ends = {*self.active_ports, *self.active_sources}
        return {
            name: route for name, route in self.routes.items() if route.enabled and ends >= {*route.between}
        }

    @property
    def port_users(self) -> dict[str, RouteSettings]:
        """The active routes, and under its label each active source as a route to its port."""
        sources = self.active_sources.items()
        return self.active_routes | {label(n): each.as_route(n, self.ports[each.port]) for n, each in sources}

    def settings(self) -> dict[str, Any]:
        """Every setting with its default filled in, and with secrets masked."""
        return masked(self.model_dump(mode="json"))

    def as_written(self) -> dict[str, Any]:
        """As `settings`, but only the keys that the file has."""
        return masked(self.model_dump(mode="json", exclude_unset=True, exclude_none=True))
