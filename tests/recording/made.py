"""Recordings that the recorder's own code makes of trace entries."""

import io
import json

from sgcan.contract.trace import Layout, PortUse, TraceEntry
from sgcan.recording import history
from sgcan.recording.encoder import Encoder
from sgcan.wire import pcapng
from sgcan.wire.modbus import rtu
from tools.rig import records

START = 1_800_000_000.0  # 2027-01-15 08:00:00 UTC
PORTS = {
    "meters": PortUse("modbus-rtu", "slaves", char_time=0.001, latency=0.05),
    "plc": PortUse("modbus-rtu", "", char_time=0.001, latency=0.05),
    "old": PortUse("modbus-ascii", "slaves", char_time=0.001, latency=0.05),
    "lan": PortUse("modbus-tcp", "masters"),
    "box": PortUse("modbus-can"),
    "bus": PortUse("can"),
    "scale": PortUse("bytes"),
}
LAYOUT = TraceEntry(
    START, "sgcan", "layout", b"", note=json.dumps(Layout(PORTS, {"scada": ["lan", "meters"]}))
)


def entry(at, port, direction, data, client=""):
    """`data` is bytes, hex, or CAN frames. Hex that ends in + gets its CRC."""
    if isinstance(data, str) and "#" in data:
        return TraceEntry(START + at, port, direction, b"", records(*data.split()))
    if isinstance(data, str):
        data = rtu.add_crc(bytes.fromhex(data[:-1])) if data.endswith("+") else bytes.fromhex(data)
    return TraceEntry(START + at, port, direction, data, note=client)


def event(at, source, kind, note="", **more):
    return TraceEntry(START + at, source, kind, more.pop("data", b""), note=note, **more)


def recorded(*entries, only=None):
    encoder = Encoder(only)
    encoder.add([LAYOUT, *(each if isinstance(each, TraceEntry) else entry(*each) for each in entries)])
    blocks = encoder.take(None)
    return encoder.writer.header(new_file=True) + b"".join(block for _, _, block in blocks)


def packets(file):
    return list(pcapng.packets(io.BytesIO(file).read, 0, float("inf")))


def lines(file, **query):
    found = (history.in_words(each) for each in history.search(packets(file), history.Query(**query)))
    return [f"{source} {kind} {text}" for source, kind, texts in found for text in texts]


# Every protocol and every kind of event.
NIGHT = [
    event(0, "sgcan", "start", "sgcan begins to record"),
    event(0.1, "lan", "client", "10.0.0.9:4000 connected"),
    (1, "lan", "rx", "0007 0000 0006 05 03 0010 0001", "10.0.0.9:4000"),
    (1, "meters", "tx", "05 03 0010 0001+"),
    (1.02, "meters", "rx", "05 03 02"),
    (1.04, "meters", "rx", "1234 44F3"),
    (1.04, "lan", "tx", "0007 0000 0005 05 03 02 1234", "10.0.0.9:4000"),
    (2, "meters", "tx", "06 03 0010 0001+"),
    (2.1, "meters", "rx", "FF 03 02 1234 0000"),
    event(2.2, "scada", "drop", "bad-crc", data=b"\6\3", amount=7, counted_in="bytes"),
    event(3, "scada", "modbus", data=bytes.fromhex("06 03 0010 0001"), failure="timeout"),
    (4, "bus", "rx", "123#1122 12345678#R2 124#"),
    event(4, "bus", "drop", "filtered", frames=records("124#"), amount=1),
    (4.5, "bus", "tx", "7FF#0102030405060708"),
    (5, "box", "tx", "005#000300100001 200#00"),
    (5.1, "box", "rx", "005#008302"),
    (6, "old", "tx", b":050300100001E7\r\n"),
    (7, "scale", "rx", b"12.5 kg\r\n"),
    event(8, "bus", "state", "error-passive"),
    event(8, "bus", "outage", "can0 is gone"),
    event(9, "bus", "up", "the port is up"),
    event(10, "sgcan", "gap", "the disk is too slow", amount=5000),
    event(16, "sgcan", "standstill", "stood still for up to 0.6 s"),
    event(17, "sgcan", "reload", "the profile was reloaded"),
    event(18, "sgcan", "stop", "sgcan stops recording"),
]
