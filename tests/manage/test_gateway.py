"""Reload, status, monitor and systemd."""

import asyncio
import json
import os
import signal
import socket
import struct
import threading
import time

import can

from sgcan import Gateway, load_profile, parse_profile
from sgcan.manage.gateway import RunningGateway
from sgcan.profile.store import Store
from sgcan.system import service
from tools.rig import SERVER, SGCAN, VIRTUAL, Process, client, connect, profile, records, serial, wait_for

TWO = ['a bus mode = "frames"', 'b bus mode = "frames"']
PAIR = profile(TWO, a=SERVER, b=SERVER, bus=VIRTUAL)


def test_a_reload_restarts_only_what_changed(run, device):
    line = device()

    def text(can_id, **ports):
        routes = [*TWO, f'line other mode = "transparent", can_id = {can_id}', 'c other mode = "frames"']
        other = VIRTUAL.replace("bus", "other")
        return profile(
            routes, a=SERVER, b=SERVER, c=SERVER, bus=VIRTUAL, other=other, line=serial(line), **ports
        )

    gateway = run(text(1))
    sender, receiver, watcher = (gateway.client(name) for name in "abc")
    stop, count = threading.Event(), 0

    def stream():
        nonlocal count
        while not stop.is_set():
            record = struct.pack(">BIQ", 0x88, count, count)
            sender.send(record)
            receiver.expect(record)
            count += 1

    thread = threading.Thread(target=stream)
    thread.start()
    try:
        assert gateway.reload(text(2, extra_port=SERVER))
        assert gateway.port("extra_port")["up"]
        assert not gateway.reload(text(0x800))
        assert "can_id" in gateway.status()["reload_error"]
        line.send(b"\1")
        assert watcher.frames(1) == ["002#01"]
        assert gateway.reload(text(3).replace("115200", "9600"))
        line.send(b"\1")
        assert watcher.frames(1) == ["003#01"]
        assert thread.is_alive()
    finally:
        stop.set()
        thread.join()
    assert gateway.route("b-bus")["forwarded"]["b"] == count > 0
    assert "extra_port" not in gateway.status()["ports"] and not gateway.drops()


def test_a_client_inside_a_record_keeps_its_step_when_its_route_changes(run):
    gateway = run(PAIR)
    sender, receiver = gateway.client("a"), gateway.client("b")
    sender.send(records("001#01")[:6])
    wait_for(lambda: gateway.port("a")["received"])
    assert gateway.reload(
        PAIR.replace('"frames"', '"frames", pack_frames = 9').replace(
            'type = "tcp-server"', 'type = "tcp-server", max_clients = 32'
        )
    )
    sender.send(records("001#01")[6:])
    assert receiver.frames(1) == ["001#01"]


def test_overlapping_reloads_each_end(run, keep):
    mute = keep(socket.create_server(("127.0.0.1", 0)))  # Never answers the TLS handshake.
    mute.settimeout(20)
    text = PAIR + 'at.listen = "127.0.0.1:0"\n'
    gateway = run(text)
    tool = connect(gateway.status()["services"]["at"]["place"], socket.SOCK_DGRAM)
    slow = profile(slow=client(f"127.0.0.1:{mute.getsockname()[1]}") + ", tls = true")

    def ask(command):
        tool.send(command)
        return tool.some().strip()

    ask(b"www.usr.cn")
    reloads = [lambda: ask(b"AT+Z\r"), lambda: gateway.process.send_signal(signal.SIGHUP)]
    for done, (first, second) in enumerate([reloads, reloads[::-1]], 1):
        gateway.profile.write_text(slow + text)
        first()
        keep(mute.accept()[0])
        gateway.profile.write_text(text)
        second()
        wait_for(lambda: gateway.log.count("reloaded") == 2 * done, timeout=8)  # noqa: B023
        assert ask(b"AT+MID\r") == b"+OK=sgcan"


def test_a_first_try_that_never_returns_holds_nothing_up(monkeypatch, tmp_path):
    monkeypatch.setattr(service, "FIRST_ATTEMPT_S", 0.2)
    os.mkfifo(tmp_path / "ca.pem")
    text = profile(far=client("127.0.0.1:9") + f', tls = {{ ca = "{tmp_path}/ca.pem" }}')
    with Gateway(parse_profile(text)) as gateway:
        assert "still opening" in gateway.status()["ports"]["far"]["error"]


def test_a_reload_ends_though_a_certificate_cannot_be_read(certificates, caplog):
    store = Store(certificates / "p.toml")
    store.path.write_text(profile(lan=SERVER + ', tls = { cert = "server.pem" }'))

    async def reload_a_minute_later():
        gateway, loop = RunningGateway(load_profile(store.path), store), asyncio.get_running_loop()
        await gateway.start()
        (certificates / "server.pem").unlink()
        os.mkfifo(certificates / "server.pem")
        reload = gateway.reload_soon()
        # Opening a pipe to write waits for its reader, which then waits for data that never comes.
        with await asyncio.to_thread(open, certificates / "server.pem", "wb"):
            loop.time = lambda: time.monotonic() + 60
            assert await reload and gateway.status()["ports"]["lan"]["up"]
            await gateway.stop()

    asyncio.run(reload_a_minute_later())
    assert "could not be read within" in caplog.text


def test_idle_restart(run):
    gateway = run(PAIR + "gateway.idle_restart_s = 0.3")
    wait_for(lambda: (port := gateway.port("a"))["outages"] and port["up"])
    assert "network has sent nothing" in gateway.log


def test_status_of_gateways_side_by_side(run, sgcan, tmp_path):
    good = run(PAIR + 'gateway.name = "good"')
    bad = run(profile(line=serial(tmp_path / "absent")))
    assert good.port("a")["place"] in sgcan("status", "good").stdout
    assert json.loads(sgcan("status", good.profile, "--json").stdout)["pid"] == good.process.pid
    assert "is not there" in sgcan("status", bad.process.pid, status=1).stdout
    assert "name one" in sgcan("monitor", status=2).stderr
    assert {path.stat().st_mode & 0o777 for path in good.runtime.iterdir()} == {0o600}
    assert good.runtime.stat().st_mode & 0o777 == 0o700


def test_monitor_decodes_and_records(run, keep, device, tmp_path):
    line = device()
    gateway = run(profile([TWO[0], 'line bus mode = "modbus"'], a=SERVER, bus=VIRTUAL, line=serial(line)))
    command = [SGCAN, "monitor", "--record", tmp_path / "bus.log"]
    monitor = keep(Process(command, ready="watching", forked=True))
    gateway.client("a").send(records("001#000300640002", "12345678#FF"))
    wait_for(lambda: "unit 1 read holding registers: 2 from 100" in monitor.log)
    assert "filtered x1 12345678#FF" in monitor.log
    assert monitor.close(signal.SIGINT) == 0
    with can.LogReader(tmp_path / "bus.log") as log:
        assert [(m.arbitration_id, m.data.hex()) for m in log] == [(1, "000300640002"), (0x12345678, "ff")]


def test_a_stuck_monitor_delays_nothing(run, keep):
    gateway = run(PAIR)
    monitor = keep(Process([SGCAN, "monitor", "--quiet"], ready="watching", forked=True))
    monitor.process.send_signal(signal.SIGSTOP)
    sender, receiver = gateway.client("a"), gateway.client("b")
    for _ in range(60):
        sender.send(records("001#01") * 2000)
        receiver.expect(records("001#01") * 2000)
    monitor.process.send_signal(signal.SIGCONT)
    wait_for(lambda: "skipped" in monitor.log)


def test_systemd_is_told(run, keep, tmp_path):
    systemd = keep(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    systemd.bind("")  # The kernel picks an abstract name.
    systemd.settimeout(20)
    gateway = run(
        PAIR, env={"NOTIFY_SOCKET": "@" + systemd.getsockname()[1:].decode(), "WATCHDOG_USEC": "900000"}
    )
    gateway.reload()
    told = []
    while told.count("WATCHDOG=1") < 2 or told.count("READY=1") < 2:
        told.append(systemd.recv(99).decode().split()[0])
    assert [state for state in told if state != "WATCHDOG=1"] == ["READY=1", "RELOADING=1", "READY=1"]
