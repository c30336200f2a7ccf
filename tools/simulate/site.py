"""Draws one site from a seed, runs it, and judges what its masters and slaves got."""

import math
import random
import struct

from tools.simulate import field, masters
from tools.simulate.world import Gateway, World

CAN = 'type = "can", interface = "virtual", channel = "bus", bitrate = 1000000'
SEGMENTS = f"segment_timeout_ms = {field.SEGMENT_TIMEOUT * 1000}"
FAR_MAX_AGE = 0.04  # At the slaves' end. A request's wait there counts against its master's timeout.


class Site:
    def __init__(self, seed):
        self.world = world = World(random.Random(seed))
        chance = self.chance = world.chance
        self.odds = chance.choice([0.001, 0.004, 0.015])  # Of each kind of fault, each time.
        self.timeout, self.quiet = chance.choice([(0.15, 0.1), (0.3, 0.1), (1.0, 0.2)])
        self.max_age = chance.choice([0.5, 2.0])
        self.window = self.timeout + self.quiet - 0.08  # The slowest slave. The rest is for the way there.
        self.stopped, self.problems = False, []
        self.has_rival = False  # Whether a gateway overhears a master, and does not serve it.
        self.deaf_until = 0.0  # The end of the latest outage or restart of a port.
        self._times = f"timeout_ms = {self.timeout * 1000}, quiet_ms = {self.quiet * 1000}"
        self._sizes = chance.sample([1, 2, 2, 10, 10, 60], chance.choice([1, 1, 2]))
        self._functions = chance.choice([[3], [3], [3, 3, 16], [1, 3, 4, 6, 16]])
        self._count, self._writes, self._done = 0, {}, set()
        self.masters, self.gateways = [], [Gateway(world, "near")]
        self._units = chance.sample(range(1, 248), chance.choice([1, 1, 2, 4, 6]))
        dead = self._units[1:2] if chance.random() < 0.25 else []
        self.slaves = {unit: field.Slave(world, self, dead=unit in dead) for unit in self._units}
        self.kind = chance.choice(["line", "line", "device", "bus", "bus", "far bus", "far bus", "box"])
        self._outage_ports = []
        getattr(self, f"_build_{self.kind.replace('far ', '')}")()
        self.world.tally[f"sites: {self.kind}"] += 1

    # Topologies.

    def _serial(self, gateway, far_side):
        device = f"{gateway.name}{len(gateway.ports)}"
        keys = f'type = "serial", device = "{device}", baudrate = {field.BAUDRATE}, latency_ms = 5'
        return gateway.add_port(keys, far_side)

    def _slaves_line(self, gateway, units, protocol="rtu"):
        line = field.Line(self.world, self, units, protocol)
        line.gateway, line.port = gateway, self._serial(gateway, line)
        self._outage_ports.append((gateway, line.port))
        return line

    def _build_line(self):
        protocol = self.chance.choice(["rtu", "rtu", "ascii"])
        line = self._slaves_line(self.gateways[0], self._units, protocol)
        self._add_masters(self.gateways[0], line.port, f', slave_protocol = "{protocol}"')
        if self.chance.random() < 0.3:
            line.second_master = self._add_second_master(line.ask)

    def _tcp_device(self, gateway):
        device = field.TcpDevice(self.world, self)
        device.gateway = gateway
        device.port = gateway.add_port('type = "tcp-client", connect = "127.0.0.1:502"', device)
        self._outage_ports.append((gateway, device.port))
        return device.port

    def _build_device(self):
        self._add_masters(self.gateways[0], self._tcp_device(self.gateways[0]), ', slave_protocol = "tcp"')

    def _join(self, gateway, bus, more=""):
        port = gateway.add_port(CAN + more, bus)
        bus.nodes.append((gateway, port))
        return port

    def _build_box(self):
        """A master behind a real box reaches a Modbus TCP device."""
        gateway, bus = self.gateways[0], field.Bus(self.world, self)
        device = self._tcp_device(gateway)
        keys = f'mode = "modbus-gateway", slave_protocol = "tcp", {self._times}, {SEGMENTS}'
        gateway.add_route(self._join(gateway, bus), device, f"{keys}, max_age_ms = {self.max_age * 1000}")
        patience = self.max_age + 2 * self.timeout
        self.masters.append(masters.RtuMaster(self, masters.PlainBox(self.world, bus).ask, patience))
        self._add_masters(gateway, device, ', slave_protocol = "tcp"')

    def _build_bus(self):
        """Lines behind a bus, each on a `modbus` route: in the masters' gateway, or in one of their own."""
        chance, near, bus = self.chance, self.gateways[0], field.Bus(self.world, self)
        units, count = sorted(self._units), chance.randint(1, min(len(self._units), 3))
        groups = [units[n * len(units) // count : (n + 1) * len(units) // count] for n in range(count)]
        parallel = count > 1 and chance.random() < 0.7
        lines = ", modbus_lines = " + str([f"{group[0]}-{group[-1]}" for group in groups]) if parallel else ""
        port = far_port = self._join(near, bus, lines)
        far = near
        if self.kind == "far bus":
            self.gateways.append(far := Gateway(self.world, "far"))
            far_port = self._join(far, bus)
            self._outage_ports += [(near, port), (far, far_port)]
        for group in groups:
            only = f', filter = {{ standard = {{ accept = [{group[0]}, {group[-1]}] }}, extended = "none" }}'
            keys = f'mode = "modbus", {SEGMENTS}, max_age_ms = {FAR_MAX_AGE * 1000}{only * parallel}'
            far.add_route(self._slaves_line(far, group).port, far_port, keys)
        self._add_masters(near, port, f", {SEGMENTS}", on_bus=True)
        if chance.random() < 0.2:
            self._add_second_master(masters.PlainBox(self.world, bus).ask)
        elif chance.random() < 0.2:
            self.gateways.append(second := Gateway(self.world, "second"))
            self._add_masters(second, self._join(second, bus, lines), f", {SEGMENTS}", on_bus=True, most=1)
            self.has_rival = True
            self.world.tally["sites with two gateways asking"] += 1
        if far is near and len(bus.nodes) > 1:
            # These lines hear a request that the wire loses, and so answer one that the other master missed.
            bus.intact_until = math.inf

    def _add_second_master(self, send):
        self.has_rival = True
        self.world.tally["sites with a master that is not ours"] += 1
        self.masters.append(masters.RtuMaster(self, send, self.timeout + self.quiet, is_second=True))
        return self.masters[-1]

    def _add_masters(self, gateway, slaves, keys, on_bus=False, most=4):
        chance = self.chance
        keys += f", {self._times}, max_age_ms = {self.max_age * 1000}"
        kinds = ["tcp", "tcp", "udp", "rtu", "ascii", "rtu over tcp"] + ["box", "box", "box server"] * on_bus
        for kind in chance.choices(kinds, k=chance.randint(1, most)):
            self.world.tally[f"masters: {kind}"] += 1
            route = f'mode = "modbus"{keys}'
            if not kind.startswith("box"):
                more = chance.choice(["", "", "", ", retries = 1", ", pause_ms = 3", ", dead_unit_ms = 900"])
                protocol = "tcp" if kind == "udp" else kind.split()[0]
                route = f'mode = "modbus-gateway", master_protocol = "{protocol}"{keys}{more}'
            patience = chance.choice([0.3, 0.7, 1.5, 4]) * self.timeout
            if kind in ("rtu", "ascii", "box"):
                port = self._serial(gateway, None)
                protocol = "ascii" if kind == "ascii" else "rtu"
                master = masters.RtuMaster(self, masters.to_port(gateway, port), patience, protocol)
                gateway.far_sides[port] = master
                self.masters.append(master)
            else:
                listen = f'type = "{"udp" if kind == "udp" else "tcp"}-server", listen = "127.0.0.1:0"'
                port = gateway.add_port(listen, masters.Clients)
                self.masters += [
                    masters.TcpMaster(self, gateway, port, stream=kind == "tcp")
                    if kind in ("tcp", "udp")
                    else masters.RtuMaster(self, masters.to_port(gateway, port, as_client=True), patience)
                    for _ in range(chance.choice([1, 1, 2]))
                ]
            if kind == "tcp" and len(self._units) > 1 and chance.random() < 0.3:
                gateway.add_route(port, slaves, f"{route}, units = {self._units[:1]}")
                route += f", units = {[0, *self._units[1:]]}"
            gateway.add_route(port, slaves, route)

    # Requests, and what comes of them.

    def new_request(self, master):
        """Requests differ in their address, and hardly in their shape, so that replies look alike."""
        chance = self.chance
        self._count += 1
        unit, function = chance.choice(self._units), chance.choice(self._functions)
        if self.slaves[unit].dead and chance.random() < 0.9:
            unit = self._units[0]
        size, address = chance.choice(self._sizes), 0x400 + self._count % 0xF000
        if function in (1, 3, 4):
            address |= 0xFF00 * self.world.happens(self.odds)  # The slave has no such address.
            return struct.pack(">BBHH", unit, function, address, size)
        # Each master keeps writing its own few registers. Only the data tells those writes apart.
        unit *= not self.world.happens(self.odds)
        address = 4 * self.masters.index(master) + self._count % 2
        if function == 6:
            request = struct.pack(">BBHH", unit, 6, address, self._count & 0xFFFF)
        else:
            data = field.pattern(b"%d" % self._count, 2 * max(size, 2))
            request = struct.pack(">BBHHB", unit, 16, address, len(data) // 2, len(data)) + data
        self._writes[request] = self.world.now
        return request

    def carried_out(self, request):
        if request[1] not in (6, 16):
            return
        if request not in self._writes:
            self.wrong("a slave got a write that nobody made")
        # A master's own repeat and a retry each add a wait.
        elif self.world.now - self._writes[request] > 2 * self.max_age + 5 * self.timeout + self.quiet:
            self.wrong("a slave got a stale write")
        self._done.add(request)

    def check(self, master, request, reply):
        if reply != field.right_reply(request):
            self.wrong(f"{request[:8].hex(' ')} got {reply[:8].hex(' ')}")
        elif request[1] in (6, 16) and request not in self._done:
            self.wrong(f"{request[:10].hex(' ')} was confirmed, but no slave got it")
        else:
            master.verified += 1
            self.world.tally["verified"] += 1

    def wrong(self, what):
        self.world.tally["wrong"] += 1
        self.fail(what)

    def fail(self, what):
        self.world.note("PROBLEM", what)
        self.problems.append(what)

    # Running.

    def _disturb(self):
        world, chance = self.world, self.chance
        if not world.faults:
            return
        if chance.random() < 0.5:
            gateway, port = chance.choice(self._outage_ports)
            seconds = chance.choice([0.01, 0.3, 1, 3]) * chance.random()
            gateway.unplug(port, seconds)
            self.deaf_until = max(self.deaf_until, world.now + seconds)
            world.tally["outages"] += 1
        elif chance.random() < 0.7:
            gateway = chance.choice(self.gateways)
            name = chance.choice(list(gateway.routes))
            gateway.routes[f"r{world.tally['reloads'] + 100}"] = gateway.routes.pop(name)
            gateway.load()
            world.tally["reloads"] += 1
        else:
            gateway, port = chance.choice(self._outage_ports)
            gateway.load(restart=[port])
            self.deaf_until = max(self.deaf_until, world.now)
            world.tally["reloads"] += 1
        world.at(world.now + chance.uniform(0, 30), self._disturb)

    def run(self, transactions):
        """Until that many are verified. Then faults stop, and the site must serve again and come to rest."""
        world = self.world
        for gateway in self.gateways:
            gateway.load()
        for master in self.masters:
            world.at(world.now + self.chance.random(), master.start)
        world.at(world.now + self.chance.uniform(0, 10), self._disturb)
        world.run(until=world.now + transactions, done=lambda: world.tally["verified"] >= transactions)
        world.faults, before = False, world.tally["verified"]
        world.run(until=world.now + 60, done=lambda: world.tally["verified"] > before + 100)
        if world.tally["verified"] == before:
            self.fail("nothing was answered after the faults had stopped")
        self.stopped = True
        world.run()
        if any(master.unanswered for master in self.masters):
            self.fail("a Modbus TCP request got no reply at all")
        return self
