"""`[record]` and `monitor --record`, with a running gateway."""

import signal
import subprocess
import time

import can
import psutil
import pytest

from sgcan import Gateway, parse_profile
from sgcan.manage import recorder
from sgcan.recording import history
from sgcan.recording.reading import packets_in
from sgcan.wire.modbus import mbap, rtu
from tests.recording import made
from tools.rig import (
    SERVER,
    SGCAN,
    VIRTUAL,
    Process,
    connect,
    free_port,
    profile,
    records,
    serial,
    slcan,
    wait_for,
)

RECORD = '[record]\nfolder = "rec"\n'
READ, REPLY = bytes.fromhex("05 03 0010 0001"), bytes.fromhex("05 03 02 1234")
FRAMES = 'node bus mode = "frames"'


def text_of(path):
    found = map(history.in_words, history.search(packets_in(path, pytest.fail), history.Query()))
    return "\n".join(f"{source} {kind} {text}" for source, kind, texts in found for text in texts)


def in_order(text, *parts):
    places = [text.index(part) for part in parts]
    return places == sorted(places)


def test_a_night_with_faults(run, device, sgcan):
    line, route = device(), 'lan meters mode = "modbus-tcp", timeout_ms = 500'
    gateway = run(profile(route, RECORD, lan=SERVER, meters=serial(line)))
    client, folder = gateway.client("lan"), gateway.profile.with_name("rec")
    for reply in (rtu.add_crc(REPLY), b"\5\3\2\0\0\0\0"):
        client.send(mbap.wrap(7, READ))
        line.expect(rtu.add_crc(READ))
        line.send(reply)
        client.some()
    line.unplug()
    gateway.wait_up("meters", up=False)
    assert gateway.reload() and not gateway.reload(gateway.profile.read_text() + 'password = "hunter2"')
    gateway.usage.suspend()
    time.sleep(0.5)  # The standstill itself.
    gateway.usage.resume()
    wait_for(lambda: "standstill" in text_of(folder))
    shown = sgcan("history", gateway.profile, "--since", "1h").stdout
    assert in_order(shown, "begins to record", " connected", "[4660]", "damaged", "No reply", "exception 0B")
    assert in_order(shown, "bad-crc x7", "the device is gone", "was reloaded", "refused", "stood still")
    (file,) = folder.iterdir()
    assert (folder.stat().st_mode & 0o777, file.stat().st_mode & 0o777) == (0o750, 0o640)
    assert b"hunter2" not in file.read_bytes()
    assert gateway.close() == 0 and text_of(folder).endswith("sgcan stops recording")


def test_a_kill_loses_nothing_that_was_handed_over(tmp_path, keep):
    (file := tmp_path / "gateway.toml").write_text(profile(FRAMES, RECORD, node=SERVER, bus=VIRTUAL))
    gateway = keep(Process([SGCAN, "run", file], forked=True))
    (child,) = gateway.usage.children()
    gateway.close(signal.SIGKILL)
    wait_for(lambda: not child.is_running() or child.status() == "zombie")
    assert "begins to record" in text_of(tmp_path / "rec")


def test_a_reload_changes_ports_and_folder_with_no_loss(run):
    gateway = run(profile(FRAMES, RECORD, node=SERVER, bus=VIRTUAL))
    node, folder = gateway.client("node"), gateway.profile.parent
    node.send(records("001#01"))
    wait_for(lambda: "001#01" in text_of(folder / "rec"))
    assert gateway.reload(
        profile(FRAMES, 'record = { folder = "new", ports = ["bus"] }', node=SERVER, bus=VIRTUAL)
    )
    node.send(records("002#02"))
    wait_for(lambda: (folder / "new").exists() and "bus tx 002#02" in text_of(folder / "new"))
    assert "node rx" in text_of(folder / "rec") and "node rx" not in text_of(folder / "new")


def test_a_disk_that_hangs_and_a_process_that_dies(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "_MOST_WAITING", 1000)
    monkeypatch.setattr(recorder, "_PATIENCE_S", 1.5)
    routes, table = [FRAMES, 'far bus mode = "frames"'], f'record.folder = "{tmp_path}"'
    with Gateway(parse_profile(profile(routes, table, node=SERVER, far=SERVER, bus=VIRTUAL))) as gateway:

        def state():
            return gateway.status()["services"]["record"]

        def process():
            return next(
                each for each in psutil.Process().children() if "sgcan.recording.process" in each.cmdline()
            )

        node, far = (connect(gateway.status()["ports"][name]["place"]) for name in ("node", "far"))
        wait_for(lambda: gateway.status()["ports"]["far"]["clients"] and state()["up"])
        (child := process()).suspend()
        try:
            while state()["up"]:
                node.send(batch := records("001#01") * 300)
                far.expect(batch)
            assert "too slow" in state()["error"] and gateway.status()["healthy"]
        finally:
            child.resume()
        wait_for(lambda: state()["up"] and "s: the disk is too slow" in text_of(tmp_path))
        child.kill()
        wait_for(lambda: "s: its process has ended" in text_of(tmp_path))
        node.send(records("002#02"))
        far.expect(records("002#02"))
    assert "bus tx 002#02" in text_of(tmp_path)


def test_a_missing_disk_is_said_and_waited_for(run):
    gateway = run(profile(FRAMES, 'record.folder = "disk/rec"', node=SERVER, bus=VIRTUAL))
    assert (
        "mount its disk" in gateway.status()["services"]["record"]["error"] and "record: down" in gateway.log
    )
    (disk := gateway.profile.with_name("disk")).mkdir()
    wait_for(lambda: gateway.status()["services"]["record"]["up"])
    assert "gap nothing is recorded" in text_of(disk / "rec")


def test_a_jump_of_the_clock_is_marked(tmp_path, monkeypatch):
    with Gateway(parse_profile(profile(extra=f'record.folder = "{tmp_path}"', bus=VIRTUAL))):
        monkeypatch.setattr(time, "time", lambda real=time.time: real() + 1e8)
        wait_for(lambda: "jumped by +100000000.0 s" in text_of(tmp_path))
    assert in_order(text_of(tmp_path), "begins", "jumped", "stops")


def test_no_password_is_recorded(run, device):
    line, at = device(), '[at]\nserial = "uart1"\necho = true\n'
    far = serial(f"socket://admin:hunter2@127.0.0.1:{free_port()}")
    gateway = run(
        profile('socka1 uart1 mode = "raw"', at + RECORD, socka1=SERVER, uart1=serial(line), far=far)
    )
    client = gateway.client("socka1")
    for said, answer in (
        (b"+++", b"a"),
        (b"a", b"+OK"),
        (b"AT+WEBU=me,hunter2\r", b"hunter2\r\r\n+OK\r\n"),
        (b"AT+ENTM\r", b"M\r\r\n+OK\r\n"),
    ):
        line.send(said)
        line.until(answer)
    client.send(b"!")
    line.expect(b"!")
    assert gateway.close() == 0
    (file,) = gateway.profile.with_name("rec").iterdir()
    assert (
        b"hunter2" not in file.read_bytes()
        and "far outage" in text_of(file)
        and "uart1 tx 21" in text_of(file)
    )


@pytest.fixture
def monitor(keep):
    return lambda *options: keep(Process([SGCAN, "monitor", *options], ready="watching", forked=True))


def data_in(file):
    with can.LogReader(file) as log:
        return [message.data for message in log]


def test_the_monitor_writes_each_format_at_once(run, device, monitor, sgcan, tmp_path):
    line = device()
    gateway = run(profile('line bus mode = "transparent", can_id = 0x213', line=serial(line), bus=VIRTUAL))
    files = {suffix: tmp_path / f"a.{suffix}" for suffix in ("pcapng", "log", "asc", "blf")}
    said = {suffix: monitor("--only", "line-bus", "--record", file).log for suffix, file in files.items()}
    assert "a .pcapng would also have line" in said["log"] and "warning" not in said["pcapng"]
    with subprocess.Popen([SGCAN, "monitor", "--record", "-"], stdout=subprocess.PIPE) as piped:
        stream = piped.stdout.read1()
        line.send(b"hi")
        while "line rx 68 69" not in made.lines(stream):
            assert piped.poll() is None
            stream += piped.stdout.read1()
        piped.stdout.close()
        wait_for(lambda: line.send(b"!") or piped.poll() == 0)
    wait_for(lambda: "line rx 68 69\nbus tx 213#6869" in text_of(files["pcapng"]))
    wait_for(lambda: ") bus 213#6869\n" in files["log"].read_text())
    wait_for(lambda: data_in(files["asc"])[:1] == data_in(files["blf"])[:1] == [b"hi"])
    for file in files.values():
        assert "exists already" in sgcan("monitor", "--record", file, status=2).stderr
    assert (
        "record to a .pcapng"
        in sgcan("monitor", "--only", "line", "--record", tmp_path / "b.log", status=2).stderr
    )
    assert "use .pcapng" in sgcan("monitor", "--record", tmp_path / "b.pcap", status=2).stderr
    assert gateway.status()["healthy"] and not (tmp_path / "b.log").exists()


def test_a_candump_log_keeps_the_directions_apart(run, device, monitor, tmp_path):
    adapter, log = device(), tmp_path / "bus.log"
    node = run(profile(FRAMES, node=SERVER, bus=slcan(adapter))).client("node")
    monitor("--record", log)
    adapter.send(b"r1233\r")
    assert node.frames(1) == ["123#R3"]
    node.send(records("12345678#BB"))
    wait_for(lambda: log.read_text().count("\n") == 2)
    assert [line.split(" ", 1)[1] for line in log.read_text().splitlines()] == [
        "bus 123#R3",
        "bus-tx 12345678#BB",
    ]


def test_in_mode_modbus_a_timeout_has_the_time_at_which_it_ran_out(run, device):
    plc = device()
    gateway = run(profile('plc bus mode = "modbus", timeout_ms = 50', RECORD, plc=serial(plc), bus=VIRTUAL))
    plc.send(rtu.add_crc(READ))
    wait_for(lambda: gateway.port("bus")["sent"])
    gateway.let_pass(0.5)
    assert gateway.close() == 0
    found = list(history.search(packets_in(gateway.profile.with_name("rec"), pytest.fail), history.Query()))
    timeout, stop = (
        next(each for each in found if each.event and each.event.kind == kind) for kind in ("timeout", "stop")
    )
    assert timeout.event.text.endswith("No reply") and timeout.packet.time < stop.packet.time - 0.3
