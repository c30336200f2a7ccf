"""Memory, idling, starting, and bytes on the way to a broker."""

import shutil
import socket
import statistics
import time
from concurrent.futures import ThreadPoolExecutor

from tools import rig
from tools.bench.throughput import packet


def at_rest(stage):
    line = stage.device()
    routes = ['line bus mode = "modbus"', 'lan bus mode = "frames"']
    text, starts = rig.profile(routes, line=rig.serial(line), bus=rig.VIRTUAL, lan=rig.SERVER), []
    for _ in range(5):
        began = time.perf_counter()
        gateway = stage.run(text)
        starts.append(time.perf_counter() - began)
        gateway.close()
    found = {"ready_s": round(statistics.median(starts), 2)}
    for name, extra in (("alone", ""), ("with_console", 'console.listen = "127.0.0.1:0"')):
        gateway = stage.run(text + extra)
        time.sleep(2)
        cpu = gateway.cpu_seconds()
        time.sleep(5)
        processes = [gateway.usage, *gateway.usage.children()]
        found[name] = {
            "resident_mb": [round(process.memory_info().rss / 1e6) for process in processes],
            "idle_cpu_ms_in_5_s": round((gateway.cpu_seconds() - cpu) * 1000, 2),
        }
        gateway.close()
    return found


def mqtt_bytes(stage):
    """What the gateway sends for each frame, counted by a relay in front of Mosquitto."""
    if not shutil.which("mosquitto", path="/usr/sbin:/usr/bin"):
        return "mosquitto is not installed"
    import trustme

    issued = trustme.CA().issue_cert("127.0.0.1")
    issued.private_key_and_cert_chain_pem.write_to_path(pem := stage.folder / "server.pem")
    found = {}
    for name, settings in (("plain", ""), ("tls", f"certfile {pem}\nkeyfile {pem}")):
        broker = stage.keep(rig.Broker(stage.folder, settings))
        listener, counted = stage.keep(socket.create_server(("127.0.0.1", 0))), [0]

        def relay(listener=listener, broker=broker, counted=counted):
            ours, theirs = rig.FarSide(listener.accept()[0]), rig.connect(broker.address)
            pool.submit(lambda: [ours.send(data) for data in iter(theirs.some, b"")])
            for data in iter(ours.some, b""):
                counted[0] += len(data)
                theirs.send(data)
            theirs.handle.shutdown(socket.SHUT_RDWR)

        with ThreadPoolExecutor() as pool:
            pool.submit(relay)
            place = f"127.0.0.1:{listener.getsockname()[1]}"
            mqtt = f'type = "mqtt", connect = "{place}", publish = "sgcan/site-a/bus/up"'
            mqtt += ", tls = { verify = false }" * (name == "tls")
            routes = ['lan bus mode = "frames"', 'broker bus mode = "frames"']
            gateway = stage.run(rig.profile(routes, lan=rig.SERVER, bus=rig.VIRTUAL, broker=mqtt))
            node = gateway.client("lan")
            for frames in (1, 10, 50):
                before = counted[0]
                for _ in range(100):
                    node.send(packet(0, frames))
                    time.sleep(0.005)
                time.sleep(0.2)
                found[f"{name}, {frames} a message"] = round((counted[0] - before) / 100 / frames, 1)
            gateway.close()
    return found
