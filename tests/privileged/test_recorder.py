"""Recordings in Wireshark's own tools, and on a disk that fills."""

import json
import subprocess

import pytest

from tests.e2e.test_recorder import FRAMES, text_of
from tests.recording.made import NIGHT, lines, recorded
from tests.recording.test_folder import Run
from tools.rig import SERVER, SGCAN, VIRTUAL, Process, profile, records, wait_for


def tshark(file, *fields):
    command = ["tshark", "-r", file, "-T", "json", *(word for field in fields for word in ("-e", field))]
    layers = (each["_source"]["layers"] for each in json.loads(subprocess.check_output(command)))
    return [" ".join(value for field in fields for value in each.get(field, ())) for each in layers]


@pytest.fixture
def night(tmp_path):
    (file := tmp_path / "night.pcapng").write_bytes(recorded(*NIGHT))
    return file


def test_wireshark_decodes_it_with_no_settings(night):
    fields = ["frame.interface_name", "frame.packet_flags_direction", "mbtcp.trans_id", "mbrtu.unit_id"]
    shown = tshark(
        night,
        *fields,
        "modbus.reference_num",
        "modbus.regval_uint16",
        "can.id",
        "can.flags.rtr",
        "syslog.msg",
    )
    assert [line.replace("0x0000000", "") for line in shown[2:14]] == [
        "lan 1 7 16",
        "meters 2 5 16",
        "meters 1 5 4660",
        "lan 2 7 4660",
        "meters 2 6 16",
        "meters 1",
        "sgcan events 0 scada drop: bad-crc x7 06 03",
        "sgcan events 0 scada timeout: unit 6 read holding registers: 1 from 16: No reply",
        "bus 1 291 0",
        f"bus 1 {0x12345678} 1",
        "bus 1 292 0",
        "sgcan events 0 bus drop: filtered x1 124#",
    ]
    assert not any(tshark(night, "_ws.malformed"))


def test_a_file_that_wireshark_has_saved_reads_the_same(night, tmp_path):
    subprocess.run(
        ["editcap", "-a", "11:a note on a CAN frame", night, tmp_path / "saved.pcapng"], check=True
    )
    assert lines((tmp_path / "saved.pcapng").read_bytes()) == lines(night.read_bytes())


def test_tshark_takes_every_file_that_we_make(run, keep, sgcan, tmp_path):
    gateway = run(profile(FRAMES, 'record.folder = "rec"', node=SERVER, bus=VIRTUAL))
    piped = f"{SGCAN} monitor --record - | tshark -l -i - -T fields -e can.id"
    live = keep(Process(["sh", "-c", piped], ready="watching"))
    for name in ("a.log", "a.pcapng"):
        keep(Process([SGCAN, "monitor", "--record", tmp_path / name], ready="watching"))
    gateway.client("node").send(records("123#01", "12345678#R2"))
    wait_for(lambda: f"\n{0x12345678}\n" in live.log)
    gateway.close()
    sgcan("history", gateway.profile, "--port", "bus", "--pcapng", tmp_path / "b.pcapng")
    for file in (*(tmp_path / name for name in ("a.log", "a.pcapng", "b.pcapng")), *tmp_path.glob("rec/*")):
        assert wait_for(lambda file=file: [*filter(None, tshark(file, "can.id"))]) == ["291", str(0x12345678)]


def test_a_full_disk(run, tmp_path):
    (disk := tmp_path / "disk").mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=256k", "none", disk], check=True)
    try:
        (disk / "other").write_bytes(bytes(200_000))
        routes = [FRAMES, 'far bus mode = "frames"']
        gateway = run(profile(routes, 'record.folder = "disk"', node=SERVER, far=SERVER, bus=VIRTUAL))
        node, far = gateway.client("node"), gateway.client("far")
        node.send(batch := records("001#01") * 3000)
        far.expect(batch)
        wait_for(lambda: "record: down" in gateway.log and "the disk is full" in gateway.log)
        (disk / "other").unlink()
        wait_for(lambda: gateway.status()["services"]["record"]["up"])
        node.send(records("002#02"))
        assert far.frames(1) == ["002#02"] and gateway.close() == 0
        assert "the disk is full" in text_of(disk) and "bus tx 002#02" in text_of(disk)
        assert all(tshark(file, "frame.number") for file in disk.iterdir())
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.mark.parametrize("folder", ["disk", "disk/rec"])
def test_an_unmounted_disk_is_not_replaced_by_the_one_below(tmp_path, keep, folder):
    (disk := tmp_path / "disk").mkdir()
    run = keep(Run(tmp_path / folder))
    for at in (0, 10):
        subprocess.run(["mount", "-t", "tmpfs", "none", disk], check=True)
        try:
            assert run.write(at) == ""
        finally:
            subprocess.run(["umount", "--lazy", disk], check=True)
        assert all("mount its disk" in run.write(at + later) for later in (1, 2, 3))
        assert not [*disk.iterdir()]
