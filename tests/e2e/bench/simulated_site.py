"""Gateways, `sgcan slave` and `sgcan master` in the test's own process, on a simulated clock.

They talk through real ptys and sockets. Whenever all of them are waiting, the clock jumps to the next timer.
So a test can use the default timeouts, takes no time, and gives the same result on a loaded machine.
Nothing that needs a thread of its own can take part, such as an slcan adapter.
"""

import asyncio
import contextlib
import functools
import importlib
import pkgutil
import selectors
import signal
import subprocess
import sys

import sgcan
from sgcan.cli import bench
from sgcan.cli.main import main
from sgcan.manage.gateway import RunningGateway
from sgcan.system import clock, threads, timers
from sgcan.wire.modbus import mbap, rtu, shapes

_OPENING_S = 0.1


class JumpingClock(selectors.PollSelector):
    """Uses poll, since that sees at once what was written to a pty. epoll is told a moment later."""

    now = 1000.0

    def select(self, timeout=None):
        if not (ready := super().select(0)):
            assert timeout is not None, "everything waits, and no timer is set"
            self.now += timeout
        self.now += 1e-6  # As on a real clock, no two reads have the same time.
        return ready


class SimulatedLoop(asyncio.SelectorEventLoop):
    """Leaves the process's signals alone. `signal_handlers` has those that were set last."""

    def __init__(self):
        self.clock, self.signal_handlers, self.errors = JumpingClock(), {}, []
        super().__init__(self.clock)
        self.set_exception_handler(lambda _, context: self.errors.append(context))

    def time(self):
        return self.clock.now

    def add_signal_handler(self, number, callback, *arguments):
        self.signal_handlers[number] = functools.partial(callback, *arguments)


@functools.cache
def modules_with_a_clock():
    for package in ("cli", "ports"):  # These import their modules only on demand.
        for module in pkgutil.walk_packages([f"{sgcan.__path__[0]}/{package}"], f"sgcan.{package}."):
            if "adapter" not in module.name:
                importlib.import_module(module.name)
    ours = (
        module for name, module in sys.modules.items() if name.startswith("sgcan.") and module is not clock
    )
    return [module for module in ours if vars(module).get("monotonic") is clock.monotonic]


async def _with_signals(command):
    return await command(bench.Signals())


class SimulatedSite:
    def __init__(self, monkeypatch, capfd, device):
        self._monkeypatch, self._capfd, self._device = monkeypatch, capfd, device
        self._stack = contextlib.ExitStack()
        self._runner = self._stack.enter_context(asyncio.Runner(loop_factory=SimulatedLoop))
        self._loop = self._runner.get_loop()
        for module in modules_with_a_clock():
            monkeypatch.setattr(module, "monotonic", self._loop.time)
        monkeypatch.setattr(timers.PreciseTimer, "_arm", timers.Timer._arm)  # A timerfd has the real clock.
        monkeypatch.setattr(threads, "spawn", lambda work: work())  # The clock would not wait for a thread.

    def gateway(self, text):
        """Start a gateway, and return its status."""

        async def start():
            gateway = RunningGateway(sgcan.parse_profile(text))
            self._stack.callback(lambda: self._runner.run(gateway.stop()))
            await gateway.start()
            return gateway.status()

        return self._runner.run(start())

    def slave(self, *arguments, command="slave", opening_s=_OPENING_S):
        """Start `sgcan slave`. Returns a function that stops it, and gives what it says then."""
        commands = []
        self._command(commands.append, command, *arguments)
        task = self._loop.create_task(_with_signals(*commands))
        self._runner.run(asyncio.sleep(opening_s))
        assert "ready" in self._capfd.readouterr().err
        terminate = self._loop.signal_handlers[signal.SIGTERM]

        def stop():
            terminate()
            assert self._loop.run_until_complete(task) == 0
            return self._capfd.readouterr().err

        self._stack.callback(stop)
        return stop

    @property
    def now(self):
        return self._loop.time()

    def scripted(self, answer):
        """A serial device that answers each RTU request with the bytes `answer(request)`, if not None."""
        return self.timed(lambda request: [(0, answer(request) or b"")])

    def timed(self, answer):
        """Like `scripted`, but `answer` gives any number of (seconds from now, bytes)."""
        line, frame = self._device(), bytearray()

        def on_input():
            for byte in line.some():
                frame.append(byte)
                if rtu.is_frame(bytes(frame)) and not shapes.has_wrong_length(bytes(frame[:-2])):
                    for delay, data in answer(bytes(frame[:-2])):
                        self._stack.callback(self._loop.call_later(delay, line.send, data).cancel)
                    frame.clear()

        self._loop.add_reader(line.fd, on_input)
        return line.path

    def tcp_device(self, answer, hangs_up=False, deaf_for=0):
        """A Modbus TCP device that answers with the message `answer(request)`. For None, it hangs up."""

        now = self._loop.time

        class Connection(asyncio.Protocol):
            def connection_made(self, transport):
                self.transport, self.hears_from = transport, now() + deaf_for

            def data_received(self, data):
                if now() < self.hears_from:
                    return
                ((transaction, request),), _ = mbap.unwrap(data)
                if reply := answer(request):
                    self.transport.write(mbap.wrap(transaction, reply))
                if hangs_up or not reply:
                    self.transport.close()

        server = self._runner.run(self._loop.create_server(Connection, "127.0.0.1", 0))
        self._stack.callback(self._runner.run, asyncio.sleep(_OPENING_S))  # Its connections close.
        self._stack.callback(server.close)
        return f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"

    def master(self, *arguments, status=0, command="master"):
        """Run `sgcan master` to its end."""
        found = self._command(lambda work: self._runner.run(_with_signals(work)), command, *arguments)
        done = subprocess.CompletedProcess(arguments, found, *self._capfd.readouterr())
        assert found == status, done.stdout + done.stderr
        return done

    def listener(self, *scheduled):
        """A serial device that sends each (seconds from now, bytes). Gives its path, and all it hears."""
        line, heard = self._device(), []
        self._loop.add_reader(line.fd, lambda: heard.append((self.now, line.some())))
        for delay, data in scheduled:
            self._stack.callback(self._loop.call_later(delay, line.send, data).cancel)
        return line.path, heard

    def wait(self, seconds):
        self._runner.run(asyncio.sleep(seconds))

    def send_signal(self, number):
        """To the command that was started last."""
        self._loop.call_soon(self._loop.signal_handlers[number])

    def _command(self, run, *arguments):
        self._monkeypatch.setattr(bench, "run", run)
        return main(list(map(str, arguments)))

    def close(self):
        self._stack.close()
        assert not self._loop.errors
