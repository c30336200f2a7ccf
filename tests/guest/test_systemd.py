"""The unit and the udev rules as docs/sg-can-mod.md installs them, under the real systemd and udevd."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.guest.commands import can_settings, sh
from tests.guest.usb_adapters import CandleLight, Ftdi
from tools.rig import PATIENCE, Process, adapter, connect, profile, records, serial, socketcan, wait_for

UNITS, PROFILE = Path("/etc/systemd/system"), Path("/etc/sgcan/gateway.toml")
LAN = "127.0.0.1:502"


def gateway_profile(bitrate):
    return profile(
        ['line usb mode = "transparent", can_id = 0x213', 'lan usb mode = "frames"'],
        'record.folder = "/var/lib/sgcan"',
        line=serial("/dev/ttyUSB0", 9600),
        usb=adapter("gs_usb", 0) + ', bitrate = "125K"',
        bus=socketcan("can0") + f", bitrate = {bitrate}",
        lan=f'type = "tcp-server", listen = "{LAN}"',
    )


@pytest.fixture
def systemctl(sgcan):
    sh("useradd --system --no-create-home --shell /usr/sbin/nologin sgcan")
    sh("install -d -o sgcan -g sgcan -m 750 /etc/sgcan")
    (UNITS / "sgcan.service").write_text(sgcan("systemd").stdout)
    Path("/etc/udev/rules.d/70-sgcan.rules").write_text(sgcan("udev").stdout)
    # Unlike /opt/sgcan, a checkout and its Python may lie where the unit cannot see.
    folders = {Path(__file__).parents[2], Path(sys.prefix), Path(sys.base_prefix)}
    for parent in {parent for folder in folders for parent in (folder, *folder.parents)}:
        parent.chmod(parent.stat().st_mode | 0o005)
    (UNITS / "sgcan.service.d").mkdir()
    (UNITS / "sgcan.service.d/checkout.conf").write_text(
        f"[Service]\nProtectHome=tmpfs\nTimeoutSec={PATIENCE}\n"
        f"BindReadOnlyPaths={' '.join(map(str, folders))}\n"
    )
    # Only udevd and the journal start with it. The rest would take minutes here, and empty /tmp.
    for wanted in (*UNITS.glob("*.wants/*"), *Path("/lib/systemd/system").glob("*.target.wants/*")):
        if not wanted.name.startswith(("systemd-udevd", "systemd-journald")):
            wanted.unlink()
    boot = "unshare --pid --fork --kill-child --mount-proc /lib/systemd/systemd --unit=basic.target"
    systemd = Process(boot.split(), ready=None)
    (first,) = wait_for(systemd.usage.children)

    def call(words, check=True):
        command = f"nsenter --target {first.pid} --mount --pid --root --wd systemctl {words}"
        done = subprocess.run(command.split(), capture_output=True, text=True)
        assert not (check and done.returncode), done.stderr
        return done.returncode == 0

    try:
        wait_for(lambda: call("is-active basic.target", check=False))
        yield call
    finally:
        systemd.close(signal.SIGKILL)
        print(systemd.log, sh("journalctl --no-pager --lines=60"))


def test_the_unit_starts_reloads_and_opens_its_devices(systemctl, plug, sgcan, keep):
    def ports():
        return json.loads(sgcan("status", "--json", env={"SGCAN_RUNTIME_DIR": "/run/sgcan"}).stdout)["ports"]

    ftdi, candle = plug(Ftdi(), "/dev/ttyUSB0"), plug(CandleLight(), "/sys/class/net/can2")
    PROFILE.write_text(gateway_profile(125_000))
    wait_for(lambda: Path("/dev/ttyUSB0").group() == "dialout")
    wait_for(lambda: any(node.group() == "dialout" for node in Path("/dev/bus/usb").glob("*/*")))
    systemctl("start sgcan")
    assert can_settings("can0")["bittiming"]["bitrate"] == ports()["bus"]["bitrate"] == 125_000
    assert {path.owner() for path in Path("/run/sgcan").iterdir()} == {"sgcan"}
    client = keep(connect(LAN))
    ftdi.hear(b"hi")
    assert candle.on_bus.get(timeout=PATIENCE) == (0x213, b"hi")

    PROFILE.write_text("a mistake")
    assert not systemctl("reload sgcan", check=False)
    PROFILE.write_text(gateway_profile(50_000))
    systemctl("reload sgcan")
    wait_for(lambda: can_settings("can0")["bittiming"]["bitrate"] == 50_000)
    client.send(records("001#6F6B"))
    assert ftdi.on_line.get(timeout=PATIENCE) == b"ok"
    systemctl("stop sgcan")
    assert not candle.started
    assert "213#6869" in sgcan("history", PROFILE, "--port", "usb").stdout
    modes = {(path.owner(), path.stat().st_mode & 0o777) for path in Path("/var/lib/sgcan").iterdir()}
    assert modes == {("sgcan", 0o640)}
