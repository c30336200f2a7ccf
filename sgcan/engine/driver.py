"""Runs a state machine on its ports: gives it their input and the time, and carries out its events.

The machine is a route's mode, the Modbus router, or the test bench's receiver. It does no I/O itself.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Generic, Protocol, TypeVar

from sgcan.contract.drops import Drop
from sgcan.contract.events import (
    ClosePeer,
    DiscardOutput,
    Event,
    HoldPeer,
    LogWarning,
    Peer,
    Send,
    Unanswered,
    UnitSilence,
)
from sgcan.contract.tap import Tap
from sgcan.ports.base import AnyPort
from sgcan.system.clock import monotonic
from sgcan.system.timers import Timer

Key = Any  # What a machine calls one of its ports: a mode's side, or a name in the Modbus router.
Output = TypeVar("Output")  # What it returns: an event, or an event with its route and port.
_Returned = TypeVar("_Returned", covariant=True)


class Machine(Protocol[_Returned]):
    """What a driver needs of a state machine. `modes/base.py` explains each call."""

    @property
    def deadline(self) -> float | None: ...
    def feed(self, key: Key, data: bytes, now: float, peer: Peer, /) -> Iterable[_Returned]: ...
    def tick(self, now: float, /) -> Iterable[_Returned]: ...
    def peer_left(self, key: Key, peer: Peer, now: float, /) -> Iterable[_Returned]: ...
    def port_changed(self, key: Key, reachable: bool, now: float, /) -> Iterable[_Returned]: ...


class Reporter(Protocol):
    """Counts and logs a machine's events, usually in the name of a route."""

    def sending(self, out: Send, port: AnyPort) -> None: ...
    def unanswered(self, event: Unanswered, port: AnyPort) -> None: ...
    def drop(self, drop: Drop) -> None: ...
    def warn(self, text: str, is_error: bool = False) -> None: ...


class PortTap(Tap):
    """Attaches a driver to one port."""

    can_resync = True  # Whether a new machine can pick up a TCP stream mid-way. If not, it is closed.

    def __init__(self, driver: "Driver[Any]", key: Key, port: AnyPort) -> None:
        self.driver, self.key, self.port = driver, key, port
        self.reachable = False  # What the machine was last told of the port.
        self._was_live = False

    def receive(self, data: bytes, now: float, peer: Peer) -> None:
        try:
            self.feed(data, now, peer)
        except Exception as error:
            self.driver.reset(error, [self])
            if not self.can_resync:
                self.port.close_peer(peer)

    def feed(self, data: bytes, now: float, peer: Peer) -> None:
        """Give input to the machine. An exception in here resets only that machine."""
        self.driver.carry_out(self.driver.machine.feed(self.key, data, now, peer))

    def poll(self, now: float) -> None:
        """Before a timeout, read what has arrived, so that a busy loop is not taken for a silent line."""
        self.port.poll()

    def peer_left(self, peer: Peer) -> None:
        self.driver.step(lambda now: self.driver.machine.peer_left(self.key, peer, now), [self])

    def port_changed(self) -> None:
        if self.port.reachable != self.reachable:
            self.reachable = self.port.reachable
            self.reachable_changed()
        self.driver.port_changed(self)
        for tap in self.driver.taps:  # Whether their input can go on depends on this port.
            if tap.live != tap._was_live:
                tap._was_live = tap.live
                tap.port.liveness_changed()

    def reachable_changed(self) -> None:
        """Tell the machine that the port has come or gone."""
        self.driver.step(lambda now: self.driver.machine.port_changed(self.key, self.reachable, now), [self])


class Driver(Generic[Output]):
    """A machine, a tap on each of its ports, and the timer for the machine's deadline."""

    machine: Machine[Output]
    taps: Sequence[PortTap] = ()

    def __init__(self) -> None:
        self._timer = Timer(self._on_timer)

    def direct(self, output: Output) -> tuple[Reporter, PortTap, Event]:
        """Who counts one of the machine's outputs, the tap of the port that it is about, and the event."""
        raise NotImplementedError

    def reset(self, error: Exception, taps: Sequence[PortTap]) -> None:
        """Recover from an exception, which is a bug of ours. It came while serving these taps."""
        raise NotImplementedError

    def port_changed(self, tap: PortTap) -> None:
        """For a subclass that follows more of a port's state than whether it is reachable."""

    def attach(self) -> None:
        """Begin to take the ports' input, and tell the machine which of them are reachable."""
        for tap in self.taps:
            tap.port.taps += (tap,)
        for tap in self.taps:
            tap.port_changed()
        self.carry_out([])  # Sets the timer, for a deadline that was taken over in a reload.

    def detach(self) -> None:
        """Take no more input. Events can still be carried out."""
        for tap in self.taps:
            tap.port.taps = tuple(other for other in tap.port.taps if other is not tap)

    def step(self, call: Callable[[float], Iterable[Output]], taps: Sequence[PortTap] = ()) -> None:
        """Call the machine with the time now, and carry out its events. `taps` is for `reset`."""
        try:
            self.carry_out(call(monotonic()))
        except Exception as error:
            self.reset(error, taps)

    def carry_out(self, outputs: Iterable[Output]) -> None:
        """Act on the machine's events, and set the timer for its deadline."""
        for output in outputs:
            reporter, tap, event = self.direct(output)
            if type(event) is Send:
                reporter.sending(event, tap.port)
                tap.port.send(event, tap)
            elif isinstance(event, Drop):
                reporter.drop(event)
            elif isinstance(event, Unanswered):
                reporter.unanswered(event, tap.port)
            elif isinstance(event, LogWarning):
                reporter.warn(event.text, event.is_error)
            else:
                self.control(tap.port, event)
        deadline = self.machine.deadline
        if deadline is not None and deadline < self._timer.when:
            self._timer.set(deadline)

    def control(self, port: AnyPort, event: Event) -> None:
        """Carry out an event that acts on a port or its clients. A subclass may know more kinds."""
        match event:
            case ClosePeer():
                port.close_peer(event.peer)
            case HoldPeer():
                port.hold_peer(event.peer, event.held)
            case DiscardOutput():
                port.send_queue.discard()
            case UnitSilence():
                port.silent_units.report(event)

    def due(self, now: float) -> Sequence[PortTap]:
        """The taps of the ports on which the machine has something to do by `now`."""
        return self.taps

    def _on_timer(self) -> None:
        now = monotonic()
        taps = self.due(now)
        for tap in taps:
            tap.poll(now)
        # The time from before the poll: later input is still unread, and must not count as silence.
        self.step(lambda _: self.machine.tick(now), taps)
