"""The simulation's masters. Each checks every reply that it would accept."""

from sgcan.wire.modbus import mbap, rtu, segments
from sgcan.wire.modbus.reassembly import Reassembler
from tools.simulate.field import CHAR_TIME, framed, unframed


class Clients:
    """The far side of a server port."""

    @staticmethod
    def take(_, out):
        if out.peer:  # Otherwise it is another master's request, for a client that might be a slave.
            out.peer.take(_, out)


class Connection:
    """One connection of a Modbus TCP master, which numbers its requests and may have many open."""

    def __init__(self, master):
        self._master, self._world, self._site = master, master.world, master.site
        self.open, self._number = {}, 0
        self._held, self._unread = False, []
        self.half_closed = self.closed = False

    def ask(self, count):
        frames = b""
        for _ in range(count):
            request = self._site.new_request(self._master)
            self._number += 1
            if request[0]:
                self.open[self._number & 0xFFFF] = request
            frames += mbap.wrap(self._number & 0xFFFF, request)
        self._unread.append((frames, self._world.now))
        self._deliver()

    def _deliver(self):
        while self._unread and not (self._held or self.closed):
            frames, since = self._unread.pop(0)
            self._master.gateway.receive(self._master.port, frames, self, since)

    def hold(self, held):
        self._held = held
        self._world.at(self._world.now, self._deliver)

    def leave(self, half):
        self.half_closed, self.closed = half, not half
        if self._unread or not half:
            self.open.clear()
            self.closed = True
        self._master.gateway.peer_left(self._master.port, self, closed=self.closed)

    def closed_by_gateway(self):
        if self.open or not self.half_closed:
            self._site.fail("a client was closed before it had its replies")

    def take(self, _, out):
        if self.closed:
            return
        ((number, reply),), _ = mbap.unwrap(out.data)
        if reply[0] == 0:  # To a broadcast that was never sent, or that a TCP device took for its own.
            return
        if number not in self.open:
            self._site.wrong("a second reply, or one to nobody")
            return
        request = self.open.pop(number)
        refused = reply[:2] == bytes([request[0], request[1] | 0x80]) and reply[2] in (0x0A, 0x0B)
        if refused:
            self._world.tally["answered 0A or 0B"] += 1
        else:
            self._site.check(self._master, request, reply)
        if not (self.open or self.half_closed):
            self._master.rest(0.02 if refused else 0)


class TcpMaster:
    def __init__(self, site, gateway, port, stream):
        self.world, self.site, self.gateway, self.port = site.world, site, gateway, port
        self._stream, self.verified = stream, 0
        self._depth = self.world.chance.choice([1, 1, 1, 3, 20])
        self._rest = self.world.chance.choice([0.0005, 0.005, 0.05])
        self._connection = Connection(self)
        self._half_closed, self._resting = [], False

    @property
    def unanswered(self):
        return sum(len(connection.open) for connection in (self._connection, *self._half_closed))

    def rest(self, more):
        if not self._resting:
            self._resting = True
            self.world.at(
                self.world.now + more + self._rest * self.world.chance.uniform(0.5, 1.5), self.start
            )

    def start(self):
        connection, self._resting = self._connection, False
        if self.site.stopped or connection.open:
            return
        connection.ask(self._depth)
        if self._stream and self.world.happens(self.site.odds):
            self.world.tally["clients that left"] += 1
            connection.leave(half=self.world.chance.random() < 0.5)
            self._half_closed.append(connection)
            self._connection = Connection(self)
        if not self._connection.open:
            self.rest(0.02)


class RtuMaster:
    """Asks, and takes the first frame that fits. At its timeout it asks the same again, or goes on.

    `send(master, request)` puts a request on its way. A second master's replies do not pass through sgcan.
    """

    def __init__(self, site, send, timeout, protocol="rtu", is_second=False):
        self.world, self.site, self._send = site.world, site, send
        self._timeout, self.protocol, self.is_second = timeout, protocol, is_second
        self._rest = self.world.chance.choice([0.3, 1.0] if is_second else [0.003, 0.02, 0.1])
        self._repeats = self.world.chance.random() < 0.5
        self._request, self._asked_at, self.verified, self.unanswered = None, 0.0, 0, 0

    def start(self, again=None):
        world = self.world
        if not self.site.stopped:
            request = again or self.site.new_request(self)
            self._request, self._asked_at = request if request[0] else None, world.now
            self._send(self, request)
            world.at(world.now + (self._timeout if request[0] else 0.12), self._time_out, world.now, again)

    def _time_out(self, asked_at, was_repeat):
        if asked_at == self._asked_at:
            self.world.tally["RTU timeouts"] += bool(self._request) and not self.is_second
            request, self._request = self._request, None
            self.start(again=request if self._repeats and not was_repeat else None)

    def take(self, _, out):
        now = self.world.now
        self.world.at(now + len(out.data) * CHAR_TIME, self.hear, unframed(out.data, self.protocol), now)

    def hear(self, message, sent_at):
        # What had left the gateway before this request is flushed. On a real wire it could cross the request.
        request = self._request
        if request and sent_at >= self._asked_at and rtu.answers(request, message):
            if not self.is_second:
                self.site.check(self, request, message)
            self._request, self._asked_at = None, self.world.now
            self.world.at(self.world.now + self._rest * self.world.chance.uniform(0.5, 1.5), self.start)

    def hold(self, held):
        """It never has enough requests open for that."""


def to_port(gateway, port, as_client=False):
    """A `send` for a master that has a gateway's port to itself, or is a client of it."""

    def send(master, request):
        world, frame, peer = master.world, framed(request, master.protocol), master if as_client else 0
        if world.happens(master.site.odds):
            world.tally["requests damaged"] += 1
            at = world.chance.randrange(1, len(frame) - 2)
            frame = (
                frame[:at] + bytes([frame[at] ^ world.chance.choice([0x01, 0x04, 0x40])]) + frame[at + 1 :]
            )
        cut = len(frame) if world.chance.random() < 0.7 else world.chance.randrange(2, len(frame))
        gateway.receive(port, frame[:cut], peer)
        if frame[cut:]:
            world.at(world.now + 0.002, gateway.receive, port, frame[cut:], peer)

    return send


class PlainBox:
    """Puts a master on a bus as a real box would: it passes everything, and takes no turns."""

    def __init__(self, world, bus):
        self._world, self._bus, self._master = world, bus, None
        self._reassembler = Reassembler(timeout=0.02)
        bus.nodes.append((self, None))

    def ask(self, master, request):
        self._master = master
        self._bus.put(self, segments.split(request, extended=False, first_counter=0))

    def receive(self, _, batch):
        for found in self._reassembler.feed(batch, self._world.now):
            if isinstance(found, bytes) and self._master:
                self._master.hear(found, self._world.now)
