"""What `status` and `monitor` tell an engineer who comes later."""

import json
import time

from sgcan.wire.modbus import mbap, rtu
from tools import rig
from tools.rig import SERVER, VIRTUAL, profile, serial, wait_for


def test_the_status_has_recent_drops_and_outages_even_after_a_reload(run, device, sgcan):
    line, began = device(plugged=False), time.time()
    text = profile('line bus mode = "modbus"', line=serial(line), bus=VIRTUAL)
    gateway = run(text)
    line.plug()
    gateway.wait_up("line")
    line.send("01 03 0000 0001 DEAD")
    gateway.wait_drops("bad-crc")
    assert gateway.reload(text.replace("115200", "9600"))
    line.unplug()
    gateway.wait_up("line", False)
    absent, bad, gone = json.loads(sgcan("status", "--json", status=1).stdout)["recent"]
    assert began < absent["time"] <= absent["until"] <= bad["time"] <= gone["time"] <= time.time()
    assert (bad["source"], bad["reason"], bad["data"]) == ("line-bus", "bad-crc", "01 03 00 00 00 01 DE AD")
    assert (gone["source"], gone["until"]) == ("line", None) and "gone" in gone["reason"]
    shown = sgcan("status", status=1).stdout
    assert "01 03 00 00 00 01 DE AD" in shown and "down (still): the device is gone" in shown
    assert time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(bad["time"])) in shown


def test_the_monitor_shows_bytes_as_text(run, device, keep):
    line = device()
    routes = [r'line bus mode = "transparent", can_id = 0x213, delimiter = "\n"', 'line lan mode = "raw"']
    run(profile(routes, line=serial(line), bus=VIRTUAL, lan=SERVER))
    monitor = keep(rig.Process([rig.SGCAN, "monitor", "--text"], ready="watching"))
    line.send(b"5kg\x1b[2J\\\xff\r\n")
    wait_for(lambda: "no-peer" in monitor.log)
    whole = r"5kg\x1B[2J\\\xFF\r\n"
    for text in (f"rx     {whole}\n", r"213#5kg\x1B[2J\\", r"213#\xFF\r\n", f"no-peer x1 {whole}\n"):
        assert text in monitor.log


def test_a_silent_unit_is_in_the_log_and_the_status_and_its_end_even_after_a_reload(run, device, sgcan):
    def text(name, timeout_ms):
        route = (
            f'{name} line mode = "modbus-tcp", timeout_ms = {timeout_ms}, quiet_ms = 0, max_age_ms = 20000'
        )
        return profile(route, line=serial(line), lan=SERVER, other=SERVER)

    def silences():
        return [entry for entry in gateway.status()["recent"] if entry["kind"] == "silence"]

    line, began, request = device(), time.time(), bytes.fromhex("07 03 0000 0001")
    gateway = run(text("lan", 50))
    master = gateway.client("lan")
    for _ in range(2):
        master.send(mbap.wrap(1, request))
        line.expect(rtu.add_crc(request))
        master.expect(mbap.wrap(1, rtu.exception(request, rtu.NO_RESPONSE)))
    (entry,) = silences()
    assert (entry["source"], entry["unit"], entry["until"]) == ("line", 7, None)
    assert began < entry["time"] < time.time()
    wait_for(lambda: "port line: no reply from unit 7 since" in gateway.log)
    shown = sgcan("status").stdout
    assert "unit 7: no reply since then" in shown and "wires A and B" in shown
    assert gateway.reload(text("other", 10000))
    gateway.client("other").send(mbap.wrap(1, request))
    line.expect(rtu.add_crc(request))
    line.send(rtu.add_crc(bytes.fromhex("07 03 02 0001")))
    wait_for(lambda: "port line: unit 7 answers again" in gateway.log)
    assert [each["answered"] for each in silences()] == [True]


def test_drop_counts_have_their_units(run, device):
    line = device()
    routes = ['line bus mode = "modbus"', 'lan bus mode = "frames"']
    gateway = run(profile(routes, line=serial(line), bus=VIRTUAL, lan=SERVER))
    line.send("01 03 0000 0001 DEAD")
    gateway.wait_drops("bad-crc")
    line.send(rtu.add_crc(bytes.fromhex("01 10 0000 0002 04 0001 0002")))
    gateway.wait_drops("no-peer", 2)
    assert gateway.route("line-bus")["drop_units"] == {"bad-crc": {"bytes": 8}}
    assert gateway.port("lan")["drop_units"] == {"no-peer": {"frames": 2}}
    assert [entry["counted_in"] for entry in gateway.status()["recent"]][:2] == ["bytes", "frames"]
