"""Modbus lines in parallel: paced at 9600 baud, with a slave and a client for each."""

import select
import time

from sgcan.wire.modbus import mbap, rtu
from sgcan.wire.serial.silence import t35
from tools import rig

CHAR_TIME = 10 / 9600


class Poll:
    """A client that asks again as soon as it is answered, and its slave, which takes a real line's time."""

    def __init__(self, unit, client, line, dead):
        self.client, self.line, self._dead = client, line, dead
        self._unit, self.verified, self.reply_at = unit, 0, None
        self._ask()

    def _ask(self):
        self._request = bytes([self._unit, 3]) + (self.verified % 256).to_bytes(2) + b"\0\x0a"
        self._reply = bytes([self._unit, 3, 20]) + self._request[:4] * 5
        self.client.send(mbap.wrap(1, self._request))

    def on_line(self):
        self.line.expect(rtu.add_crc(self._request))
        if not self._dead:
            self.reply_at = time.perf_counter() + (8 + 25) * CHAR_TIME + t35(CHAR_TIME)

    def on_time(self):
        self.reply_at = None
        self.line.send(rtu.add_crc(self._reply))

    def on_client(self):
        self.client.expect(mbap.wrap(1, rtu.exception(self._request, 0x0B) if self._dead else self._reply))
        self.verified += not self._dead
        self._ask()


def _local(units):
    return [f'lan line{unit} mode = "modbus-gateway", units = {unit}' for unit in units], {}


def _across_can(units):
    only = 'filter = {{ standard = {{ accept = [{0}, {0}] }}, extended = "none" }}'.format
    routes = [
        'lan bus mode = "modbus-tcp"',
        *(f'line{unit} bus mode = "modbus", {only(unit)}' for unit in units),
    ]
    return routes, {"bus": f"{rig.VIRTUAL}, modbus_lines = {list(units)}"}


def _rate(stage, layout, count, dead=0):
    """Verified transactions a second."""
    lines = {unit: stage.device() for unit in range(1, count + 1)}
    routes, ports = layout(lines)
    ports |= {f"line{unit}": rig.serial(line, 9600) for unit, line in lines.items()}
    gateway = stage.run(rig.profile(routes, lan=rig.SERVER, **ports))
    clients = [stage.keep(gateway.client("lan")) for _ in lines]
    began, seconds = time.perf_counter(), stage.many(1000) / 100
    polls = [
        Poll(unit, client, lines[unit], unit == dead) for unit, client in zip(lines, clients, strict=True)
    ]
    handlers = {p.line.fd: p.on_line for p in polls} | {p.client.fd: p.on_client for p in polls}
    while (now := time.perf_counter()) < began + seconds:
        due = min((poll.reply_at for poll in polls if poll.reply_at), default=now + 0.1)
        for fd in select.select(handlers, [], [], max(due - now, 0))[0]:
            handlers[fd]()
        for poll in polls:
            if poll.reply_at and poll.reply_at <= time.perf_counter():
                poll.on_time()
    gateway.close()
    return sum(poll.verified for poll in polls) / seconds


def modbus_lines_in_parallel(stage):
    found = {}
    for name, layout in (("local", _local), ("across CAN", _across_can)):
        one = _rate(stage, layout, 1)
        found[name] = {
            "one_line_a_second": round(one, 1),
            "eight_lines": round(_rate(stage, layout, 8) / one, 2),
            "one_unit_dead": round(_rate(stage, layout, 8, dead=3) / one, 2),
        }
    return found
