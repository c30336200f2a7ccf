"""The test bench against libmodbus: its slave with mbpoll, and its master against the library's server."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tools.rig import Process, free_port, profile, pty

MAP = """name,table,address,type,scale,unit,value
Voltage,holding,0,uint16,0.1,V,230.5
Heat,holding,16,float32,,C,25
Count,input,1,int32,,,-70000
Relay,coils,3,,,,1
"""


@pytest.fixture(params=["tcp", "rtu"])
def ends(request, run, tmp_path):
    """The protocol, and where the slave and the master go: a TCP port twice, or the ends of a cable."""
    if request.param == "tcp":
        return "tcp", (port := free_port()), port
    run(profile('a b mode = "raw"', a=pty(tmp_path / "a"), b=pty(tmp_path / "b")))
    return "rtu", tmp_path / "a", tmp_path / "b"


def target(kind, address):
    return f"tcp://127.0.0.1:{address}" if kind == "tcp" else address


def mbpoll(kind, address, options, *values):
    """The values that it read, or else its error."""
    target_options = ["-p", address, "127.0.0.1"] if kind == "tcp" else ["-b", 115200, "-P", "none", address]
    command = ["mbpoll", "-1", "-0", "-o", 10, "-m", kind, *options.split(), *target_options, *values]
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    return done.stderr if done.returncode else re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.MULTILINE)


def test_mbpoll_reads_and_writes_a_mapped_slave(ends, slave, tmp_path):
    kind, far, near = ends
    (tmp_path / "map.csv").write_text(MAP)
    slave(target(kind, far), "--map", tmp_path / "map.csv")
    assert mbpoll(kind, near, "-t 4 -r 0") == ["2305"]
    assert mbpoll(kind, near, "-t 4:float -B -r 16") == ["25"]
    assert mbpoll(kind, near, "-t 3:int -B -r 1") == ["-70000"]
    assert mbpoll(kind, near, "-t 0 -r 3") == ["1"]
    assert "Illegal data address" in mbpoll(kind, near, "-t 4 -r 0 -c 2")
    assert mbpoll(kind, near, "-t 4:float -B -r 16", 1.5) == mbpoll(kind, near, "-t 0 -r 3", 0) == []
    assert mbpoll(kind, near, "-t 4:hex -r 16 -c 2") == ["0x3FC0", "0x0000"]
    assert mbpoll(kind, near, "-t 0 -r 3") == ["0"]


@pytest.mark.parametrize("ends", ["rtu"], indirect=True)
@pytest.mark.parametrize(("fault", "said"), [("bad-crc", "Invalid CRC"), ("exception", "server failure")])
def test_mbpoll_sees_a_fault_for_what_it_is(ends, slave, fault, said):
    kind, far, near = ends
    slave(far, "--fault", f"{fault}=1")
    assert said in mbpoll(kind, near, "-t 4 -r 0")


def test_the_master_against_a_libmodbus_server(ends, sgcan, keep):
    kind, far, near = ends
    keep(Process([sys.executable, Path(__file__).with_name("libmodbus_server.py"), kind, far]))

    def master(*arguments):
        return json.loads(sgcan("master", target(kind, near), *arguments, "--json").stdout)

    report = master("test", "--write", "-n", 450)
    assert (report["round_trips"], report["errors"]) == (450, 0) and report["values_verified"] > 10_000
    assert "not checked for functions 2, 4" in report["verdict"]
    assert master("read", "holding", 16, 2, "--type", "float32")[0]["values"] == [25.0, 0.0]
    assert master("read", "input", 0, 300)[0]["values"] == list(range(0, 2100, 7))
    assert "exception 02" in sgcan("master", target(kind, near), "read", "coils", 2048, status=1).stderr
