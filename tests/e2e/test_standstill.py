"""What arrives while `sgcan run` is stopped expires, and what comes afterwards passes."""

import contextlib
import signal
import socket
import time

import pytest

from sgcan.wire.modbus import mbap, rtu
from tools.rig import (
    SERVER,
    VIRTUAL,
    connect,
    in_background,
    open_line,
    profile,
    pty,
    records,
    serial,
    slcan,
    wait_for,
)

AGE = ", max_age_ms = 400"
OLD, NEW = records("001#AA"), records("002#BB")
FRAMES, LISTENER = 'mode = "frames"', 'out bus mode = "frames"'


@contextlib.contextmanager
def stopped(gateway, seconds=0.6):
    gateway.process.send_signal(signal.SIGSTOP)
    try:
        wait_for(lambda: gateway.usage.status() == "stopped")
        yield
        time.sleep(seconds)  # This is the standstill, and no wait for the gateway.
    finally:
        gateway.process.send_signal(signal.SIGCONT)


def first_to_pass(sender, data, receiver, size=13):
    """Sends `data` until anything arrives, since what comes in the first moments also counts as old."""

    def attempt():
        sender.send(data)
        with contextlib.suppress(TimeoutError):
            return receiver.take(size, timeout=0.1)

    return wait_for(attempt)


def test_every_mode_and_kind_of_port(run, keep, device, tmp_path):
    line, adapter = device(), device()
    cases = {  # The port, the route's keys, old input, new input.
        "tcp": (SERVER, FRAMES, OLD, NEW),
        "udp": ('type = "udp-server", listen = "127.0.0.1:0"', FRAMES, OLD, NEW),
        "line": (serial(line), 'mode = "tagged", id_offset = 0, id_length = 1', b"\x01\xaa", b"\x02\xbb"),
        "app": (pty(tmp_path / "app"), 'mode = "transparent", can_id = 2', b"\xaa", b"\xbb"),
        "text": (SERVER, 'mode = "transparent", can_id = 2, delimiter = "\\n"', b"\xaa\n", b"\xbb\n"),
        "can": (slcan(adapter), 'mode = "relay"', b"t0011AA\r", b"t0021BB\r"),
    }
    ports, routes = {}, []
    for name, (port, keys, _, _) in cases.items():
        ports |= {
            name: port,
            f"{name}_bus": VIRTUAL.replace('"bus"', f'"{name}"') + AGE,
            f"{name}_out": SERVER,
        }
        routes += [f"{name} {name}_bus {keys}", f"{name}_out {name}_bus {FRAMES}"]
    gateway = run(profile(routes, **ports))
    senders = {name: keep(gateway.client(name)) for name in ("tcp", "text")} | {"line": line, "can": adapter}
    senders["udp"] = keep(connect(gateway.port("udp")["place"], socket.SOCK_DGRAM))
    senders["app"] = keep(open_line(tmp_path / "app"))
    receivers = {name: keep(gateway.client(f"{name}_out")) for name in cases}
    with stopped(gateway):
        for name, (_, _, old, _) in cases.items():
            senders[name].send(old)
    gateway.wait_drops("expired", len(cases))
    for name, (_, _, _, new) in cases.items():
        assert first_to_pass(senders[name], new, receivers[name])[1:6] == NEW[1:6], name


@pytest.mark.parametrize("connects", ["before", "meanwhile"])
def test_a_backlog_expires_however_many_reads_it_takes(run, keep, connects):
    gateway = run(
        profile(
            [f"lan bus {FRAMES}", LISTENER], lan=SERVER, out=SERVER, bus=VIRTUAL + AGE + ", queue_bytes = 256"
        )
    )
    out, place, count = keep(gateway.client("out")), gateway.port("lan")["place"], 100_000
    sender = keep(gateway.client("lan")) if connects == "before" else None
    with stopped(gateway):
        sender = sender or keep(connect(place))
        in_background(sender.send, OLD * count)
    gateway.wait_drops("expired", count)
    assert first_to_pass(sender, NEW, out) == NEW


def test_a_second_route_counts_the_standstill_against_its_own_port(run, keep):
    routes = [f"lan bus {FRAMES}", LISTENER, f"patient bus {FRAMES}"]
    long = ", max_age_ms = 60000"
    gateway = run(profile(routes, lan=SERVER, out=SERVER + AGE, patient=SERVER + long, bus=VIRTUAL + long))
    sender, out, patient = (keep(gateway.client(name)) for name in ("lan", "out", "patient"))
    with stopped(gateway):
        sender.send(OLD)
    patient.expect(OLD)
    assert first_to_pass(sender, NEW, out) == NEW


def test_a_packet_that_was_being_gathered_expires(run, keep):
    routes = [f"lan bus {FRAMES}", f"{LISTENER}, pack_frames = 2, pack_ms = 700"]
    gateway = run(profile(routes, lan=SERVER, out=SERVER + AGE, bus=VIRTUAL))
    sender, out = keep(gateway.client("lan")), keep(gateway.client("out"))
    sender.send(OLD * 3)
    out.expect(OLD * 2)
    with stopped(gateway, 1.2):
        pass
    gateway.wait_drops("expired")
    assert first_to_pass(sender, NEW * 2, out) == NEW


def test_a_modbus_write_is_refused_and_a_raw_stream_is_kept(run, keep, device):
    slaves, machine = device(), device()
    routes = [f'scada slaves mode = "modbus-tcp"{AGE}', 'lan machine mode = "raw"']
    gateway = run(
        profile(routes, scada=SERVER, slaves=serial(slaves), lan=SERVER, machine=serial(machine) + AGE)
    )
    master, sender = keep(gateway.client("scada")), keep(gateway.client("lan"))
    on, off = bytes.fromhex("01 05 0000 FF00"), bytes.fromhex("01 05 0000 0000")
    with stopped(gateway):
        master.send(mbap.wrap(1, on))
        sender.send(b"G01 X1")
    master.expect(mbap.wrap(1, bytes.fromhex("01 85 0A")))
    machine.expect(b"G01 X1")
    assert first_to_pass(master, mbap.wrap(2, off), slaves, size=8) == rtu.add_crc(off)


@pytest.mark.parametrize("kind", ["serial", "pty", "tcp"])
def test_tagged_frames_are_not_joined_by_a_short_standstill(run, keep, device, tmp_path, kind):
    sender = device()
    port = {"serial": serial(sender), "pty": pty(tmp_path / "app"), "tcp": SERVER}[kind]
    routes = ['box bus mode = "tagged", id_offset = 0, id_length = 2', LISTENER]
    gateway = run(profile(routes, box=port, bus=VIRTUAL, out=SERVER))
    if kind != "serial":
        sender = keep(open_line(tmp_path / "app") if kind == "pty" else gateway.client("box"))
    listener = gateway.client("out")
    with stopped(gateway, 0.07):
        sender.send("0101 AA")
        time.sleep(0.03)
        sender.send("0102 BB")
    gateway.wait_drops("missed-gap", 6)
    assert first_to_pass(sender, "0103 CC", listener) == records("103#CC")
