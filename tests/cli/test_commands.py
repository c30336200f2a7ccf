import json
import signal
import socket
import sys
import threading

import pytest

from sgcan.cli import profiles
from sgcan.profile import shipped
from sgcan.wire.modbus import mbap
from tools.rig import SERVER, FarSide, free_port, profile


def test_demo(sgcan):
    shown = sgcan("demo").stdout
    assert "001#C20708" in shown and "All values verified" in shown


def test_init_lists_and_prints_presets_that_check(sgcan, tmp_path):
    assert [line.split()[0] for line in sgcan("init").stdout.splitlines()] == list(shipped.presets())
    (tmp_path / "p.toml").write_text(sgcan("init", "sg-tagged", env={"LC_ALL": "C"}).stdout, "utf-8")
    assert "tagged, frame_type extended, id_offset 2" in sgcan("check", tmp_path / "p.toml").stdout
    shown = sgcan("check", "--json", tmp_path / "p.toml").stdout
    assert json.loads(shown)["ports"]["line"]["latency_ms"] == 50 and "p.toml" not in shown
    assert '"sg-modbus"' in sgcan("init", "sg-modbs", status=2).stderr


@pytest.mark.parametrize("command", ["check", "run"])
def test_a_bad_profile_exits_2(sgcan, tmp_path, command):
    (tmp_path / "p.toml").write_text('[ports.a]\ntype = "pty"\nlnk = "x"\n')
    assert f"{tmp_path}/p.toml:3: ports.a.lnk: " in sgcan(command, tmp_path / "p.toml", status=2).stderr
    assert "cannot be read" in sgcan(command, tmp_path / "none.toml", status=2).stderr


def test_sigint_exits_0(run):
    assert run(profile(a=SERVER)).close(signal.SIGINT) == 0


def test_devices(sgcan):
    assert set(json.loads(sgcan("devices", "--json").stdout)) == {"serial", "can"}


@pytest.mark.parametrize("scheme", ["tcp", "rtu+tcp"])
def test_reading_writing_and_scanning(sgcan, slave, scheme):
    target = f"{scheme}://127.0.0.1:{free_port()}"
    slave(target, "--units", "2,4")

    def read(*what):
        return json.loads(sgcan("master", target, "read", *what, "-u", 2, "--json").stdout)[0]["values"]

    sgcan("master", target, "write", "holding", "0x10", 7, "0xFFFF", -2, "--unit", 2)
    sgcan("master", target, "write", "coils", 3, 1, "--unit", 2)
    sgcan("master", target, "test", "--write", "-n", 36, "-u", 2)  # It restores what it overwrites.
    assert (read("holding", 15, 5), read("coils", 2, 3)) == ([0, 7, 65535, 65534, 0], [0, 1, 0])
    assert read("input", 0, 300) == list(range(2000, 2300))
    assert "Units: 2, 4" in sgcan("master", target, "scan", "-u", "2,4", "--timeout", 20).stdout


def test_the_test_only_reads_unless_told_and_notices_a_wrong_value(sgcan, keep):
    server, functions = keep(socket.create_server(("127.0.0.1", 0))), set()

    def forgetful_slave():
        """Confirms every write, and reads back zeros."""
        for _ in range(2):
            master = keep(FarSide(server.accept()[0]))
            while request := master.some():
                transaction, message = mbap.unwrap(request)[0][0]
                functions.add(message[1])
                count = int.from_bytes(message[4:6])
                size = (count + 7) // 8 if message[1] < 3 else 2 * count
                reply = message[:2] + bytes([size]) + bytes(size) if message[1] < 5 else message[:6]
                master.send(mbap.wrap(transaction, b"\x01\xab\x01" if message[1] == 43 else reply))

    threading.Thread(target=forgetful_slave, daemon=True).start()
    target = f"tcp://127.0.0.1:{server.getsockname()[1]}"
    assert "latency p99" in sgcan("master", target, "test", "-n", 20, "--form-only").stdout
    assert "--write" in sgcan("master", target, "test", "--functions", 6, status=2).stderr
    assert functions == {1, 2, 3, 4}
    done = sgcan("master", target, "test", "--write", "--functions", 16, "-n", 5, "--json", status=1)
    assert json.loads(done.stdout)["errors_by_kind"] == {"mismatch": 5}


@pytest.mark.parametrize(
    ("arguments", "status", "remedy"),
    [
        ("master none --baudrate 9.6K --parity Even read holding 0", 1, "cannot open"),
        ("master none read holding 0 --baudrate fast", 2, '"250K"'),
        ("master none read holding 65535 2", 2, "65535"),
        ("master tcp://127.0.0.1:99999 scan", 2, "host and port"),
        ("slave none --units 9-1", 2, "low number first"),
        ("slave none", 1, "cannot open"),
        ("status", 1, "no gateway"),
    ],
)
def test_mistakes_on_the_command_line(sgcan, arguments, status, remedy):
    assert remedy in sgcan(*arguments.split(), status=status).stderr


@pytest.mark.parametrize(
    ("program", "python", "hidden"),
    [
        ("/opt/x/bin/sgcan", "/usr/bin/python3.11", None),
        ("/home/x/bin/sgcan", "/usr/bin/python3.11", "/home/x/bin/sgcan"),
        ("/opt/x/bin/sgcan", "/home/x/.pyenv/bin/python3", "/home/x/.pyenv/bin/python3"),
    ],
)
def test_the_unit_warns_of_what_it_cannot_see(monkeypatch, capsys, program, python, hidden):
    monkeypatch.setattr(sys, "argv", [program])
    monkeypatch.setattr(sys, "executable", "/opt/x/bin/python3")
    monkeypatch.setattr("os.path.realpath", lambda path, **_: python if path == sys.executable else path)
    profiles.systemd(None)
    unit, said = capsys.readouterr()
    assert f"ExecStart={program} run" in unit
    assert f"cannot see {hidden};" in said if hidden else not said
