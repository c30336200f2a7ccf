"""A status as Prometheus metrics. Users' dashboards rely on the names, so never rename one."""

from collections.abc import Iterator
from typing import Any

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector, CollectorRegistry

from sgcan.contract.drops import LINE_ERRORS, Reason

Status = dict[str, Any]
Rows = Iterator[tuple[str, list[str], float]]

# Name: its labels, and what it says. A name that ends in _total is a counter.
METRICS = {
    "sgcan_info": ("name version", "Always 1"),
    "sgcan_uptime_seconds": ("", "Since the gateway started"),
    "sgcan_reload_failed": ("", "1 if the last reload was refused"),
    "sgcan_port_up": ("port type", "1 while the port is open"),
    "sgcan_port_stalled": ("port", "1 while nothing has taken its output for at least max_age_ms"),
    "sgcan_port_warnings": ("port", "Warnings that the port does not run as its profile says"),
    "sgcan_port_outages_total": ("port", "Times it has gone down"),
    "sgcan_port_bytes_total": ("port direction", "Bytes received (rx) and sent (tx)"),
    "sgcan_port_frames_total": ("port direction", "CAN frames received (rx) and sent (tx)"),
    "sgcan_port_queue_ratio": ("port", "How full its queue is, from 0 to 1"),
    "sgcan_port_clients": ("port", "Clients of a server port"),
    "sgcan_serial_holding": ("port", "1 while the device pauses our output by flow control"),
    "sgcan_serial_parity_errors_total": ("port", "Parity errors that the serial driver has counted"),
    "sgcan_serial_framing_errors_total": ("port", "Framing errors"),
    "sgcan_serial_overruns_total": ("port", "Times that the UART or the driver has lost bytes"),
    "sgcan_serial_breaks_total": ("port", "Breaks"),
    "sgcan_can_error_frames_total": ("port", "Error frames"),
    "sgcan_can_busy_seconds_total": (
        "port",
        "Bus time of its frames, without stuff bits; its rate is the load",
    ),
    "sgcan_route_forwarded_total": ("route to", "Frames or messages handed to a port"),
    "sgcan_drops_total": ("kind name reason", "What a port, source or route has dropped"),
    "sgcan_modbus_results_total": ("route unit result", "How Modbus transactions ended"),
    "sgcan_source_results_total": ("source unit result", "How the requests of a `modbus` source ended"),
    "sgcan_signal_value": ("source signal unit", "A signal's number. It is absent while there is none"),
    "sgcan_signal_valid": ("source signal", "1 while it has a value"),
    "sgcan_signal_age_seconds": ("source signal", "Since it last arrived, if it has"),
    "sgcan_message_sending": (
        "route message",
        "1 while every entry of that message in a `cyclic` route is sent",
    ),
}
_ALWAYS_SHOWN = (Reason.EXPIRED, Reason.QUEUE_FULL)


def _port_rows(name: str, port: Status) -> Rows:
    yield "sgcan_port_up", [name, port["type"]], port["up"]
    yield "sgcan_port_stalled", [name], port["stalled"]
    yield "sgcan_port_warnings", [name], len(port["warnings"])
    yield "sgcan_port_outages_total", [name], port["outages"]
    yield f"sgcan_port_{port['unit']}_total", [name, "rx"], port["received"]
    yield f"sgcan_port_{port['unit']}_total", [name, "tx"], port["sent"]
    yield "sgcan_port_queue_ratio", [name], port["queue_fill"]
    if "clients" in port:
        yield "sgcan_port_clients", [name], len(port["clients"])
    if "holding" in port:
        yield "sgcan_serial_holding", [name], port["holding"]
    for kind in LINE_ERRORS:
        if port.get(kind) is not None:
            yield f"sgcan_serial_{kind}_total", [name], port[kind]
    if "error_frames" in port:
        yield "sgcan_can_error_frames_total", [name], port["error_frames"]
    if port.get("bitrate"):
        yield "sgcan_can_busy_seconds_total", [name], port["bits"] / port["bitrate"]
    for reason, count in (dict.fromkeys(_ALWAYS_SHOWN, 0) | port["drops"]).items():
        yield "sgcan_drops_total", ["port", name, str(reason)], count


def _drops_and_results(kind: str, name: str, status: Status, results_metric: str) -> Rows:
    for reason, count in status["drops"].items():
        yield "sgcan_drops_total", [kind, name, reason], count
    for unit, results in status.get("units", {}).items():
        for result, count in ({"ok": 0, "timeout": 0} | results).items():
            yield results_metric, [name, unit, result], count


def _route_rows(name: str, route: Status) -> Rows:
    for to, count in route["forwarded"].items():
        yield "sgcan_route_forwarded_total", [name, to], count
    yield from _drops_and_results("route", name, route, "sgcan_modbus_results_total")
    messages = route.get("messages", ())
    for message in dict.fromkeys(each["name"] for each in messages):
        yield (
            "sgcan_message_sending",
            [name, message],
            all(m["state"] == "ok" for m in messages if m["name"] == message),
        )


def _source_rows(name: str, source: Status) -> Rows:
    yield from _drops_and_results("source", name, source, "sgcan_source_results_total")
    for row in source.get("signals", ()):
        yield "sgcan_signal_valid", [name, row["name"]], row["state"] == "ok"
        if isinstance(row["value"], int | float):
            yield "sgcan_signal_value", [name, row["name"], row["unit"]], row["value"]
        if row["age_ms"] is not None:
            yield "sgcan_signal_age_seconds", [name, row["name"]], row["age_ms"] / 1000


def _rows(status: Status) -> Rows:
    yield "sgcan_info", [status["name"], status["version"]], 1
    yield "sgcan_uptime_seconds", [], status["uptime_s"]
    yield "sgcan_reload_failed", [], bool(status["reload_error"])
    for name, port in status["ports"].items():
        yield from _port_rows(name, port)
    for name, source in status["sources"].items():
        yield from _source_rows(name, source)
    for name, route in status["routes"].items():
        yield from _route_rows(name, route)


class _Snapshot(Collector):
    def __init__(self, status: Status) -> None:
        self._status = status

    def collect(self) -> list[Metric]:
        families: dict[str, CounterMetricFamily | GaugeMetricFamily] = {}
        for name, (labels, about) in METRICS.items():
            kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            families[name] = kind(name, about, labels=labels.split())
        for name, values, figure in _rows(self._status):
            families[name].add_metric(values, float(figure))
        return list(families.values())


def render(status: Status) -> bytes:
    """A gateway's status in Prometheus's text format."""
    registry = CollectorRegistry()
    registry.register(_Snapshot(status))
    return generate_latest(registry)
