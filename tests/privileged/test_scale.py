"""Ten times the usual size. Its time is measured in tools/bench."""

from sgcan.wire.can.frame import Frame
from sgcan.wire.modbus.reassembly import MAX_IDS
from tools.rig import SERVER, VIRTUAL, connect, profile, records, serial, wait_for

MODBUS = (
    'mode = "modbus", frame_type = "extended", segment_timeout_ms = 60000, filter = { standard = "none" }'
)


def resident_mb(gateway):
    return gateway.usage.memory_info().rss / 1e6


def test_80_ports_and_320_clients(run):
    ports, routes = {}, []
    for bus in range(16):
        ports[f"bus{bus}"] = VIRTUAL.replace("bus", f"bus{bus}")
        ports |= {f"lan{bus}_{n}": SERVER + ", max_clients = 5" for n in range(4)}
        routes += [f'lan{bus}_{n} bus{bus} mode = "frames"' for n in range(4)]
    gateway = run(profile(routes, **ports))
    addresses = {
        name: port["place"] for name, port in gateway.status()["ports"].items() if name.startswith("lan")
    }
    before = resident_mb(gateway)
    clients = {name: [connect(address) for _ in range(5)] for name, address in addresses.items()}
    wait_for(lambda: sum(len(port.get("clients", ())) for port in gateway.status()["ports"].values()) == 320)
    for bus in range(16):
        clients[f"lan{bus}_0"][0].send(frames := records(f"{bus:03X}#01") * 500)
        for client in (client for n in (1, 2, 3) for client in clients[f"lan{bus}_{n}"]):
            client.expect(frames)
    assert connect(addresses["lan0_0"]).some() == b""
    assert gateway.drops() == {"too-many-clients": 1}
    assert resident_mb(gateway) - before < 10


def test_20000_half_built_messages_and_the_limit_beyond(run, device):
    line = device()
    gateway = run(
        profile([f"line bus {MODBUS}", 'lan bus mode = "frames"'], line=serial(line), bus=VIRTUAL, lan=SERVER)
    )
    node, before = gateway.client("lan"), resident_mb(gateway)

    def begin(ids):
        node.send(b"".join(Frame(n, bytes.fromhex("8010000000020411"), True).record() for n in ids))
        wait_for(lambda: gateway.port("bus")["sent"] >= ids.stop)

    begin(range(20_000))
    assert not gateway.drops() and resident_mb(gateway) - before < 15
    begin(range(20_000, MAX_IDS + 100))
    node.send(records("00001001#C1223344"))
    line.expect("01 10 0000 0002 04 11223344 425A")
    assert gateway.drops() == {"too-many-ids": 100}
