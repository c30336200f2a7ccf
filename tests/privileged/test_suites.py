"""What runs elsewhere or takes long: the SocketCAN guest, the soak, and installing."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.slow


def call(*command, **more):
    return subprocess.run(list(map(str, command)), text=True, stdout=subprocess.PIPE, **{"cwd": ROOT} | more)


@pytest.mark.timeout(2400)
def test_on_real_socketcan():
    patient = ["env", "WITH_SOCKETCAN_TIMEOUT=2300", "SGCAN_TEST_PATIENCE=120"]
    options = ["-q", "--timeout=600", "-p", "no:cacheprovider", "-p", "no:xdist", "-p", "no:hypothesispytest"]
    done = call(*patient, "tools/with-socketcan", sys.executable, "-m", "pytest", *options, "tests/guest")
    assert done.returncode == 0, done.stdout


def test_a_short_soak():
    report = json.loads(call(sys.executable, "-m", "tools.soak", "--seconds", 40).stdout)
    assert report["passed"], json.dumps(report)  # As text, so that pytest shows all of it.
    assert report["transactions verified"] and report["frames verified"] and report["unplugged"]
    assert report["of those, the PLC's"]


def test_the_soak_can_fail():
    done = call(sys.executable, "-m", "tools.soak", "--seconds", 25, "--weaken")
    assert done.returncode == 1 and json.loads(done.stdout)["wrong values"]


@pytest.mark.timeout(900)
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_outside_the_checkout(tmp_path, source):
    if source == "wheel":
        call(sys.executable, "-m", "build", "--outdir", tmp_path, check=True)
        (package,) = tmp_path.glob("*.whl")
    else:
        package = f"git+file://{ROOT}"
    call(sys.executable, "-m", "venv", tmp_path / "venv", check=True)
    call(tmp_path / "venv/bin/pip", "install", "--quiet", package, check=True)

    def sgcan(*arguments):
        return call(tmp_path / "venv/bin/sgcan", *arguments, cwd=tmp_path, check=True).stdout

    assert "All values verified" in sgcan("demo")
    assert sgcan("init", "sg-modbus") == (ROOT / "profiles/sg-modbus.toml").read_text("utf-8")
    assert sgcan("udev") == (ROOT / "tools/sgcan.rules").read_text("utf-8")
    assert list(tmp_path.glob("venv/lib/*/site-packages/sgcan/manage/console/static/app.js"))
    (tmp_path / "sgcan.service").write_text(unit := sgcan("systemd"))
    assert f"ExecStart={tmp_path}/venv/bin/sgcan run" in unit
    verdict = call("systemd-analyze", "verify", tmp_path / "sgcan.service", stderr=subprocess.STDOUT)
    assert verdict.returncode == 0 and "sgcan.service" not in verdict.stdout, verdict.stdout
