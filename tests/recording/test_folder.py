"""The recorder's process, with its real folder and a clock that is passed in."""

import math
import os
import shutil

import pytest

from sgcan.recording import history
from sgcan.recording.folder import files_in
from sgcan.recording.process import Handover, Recording
from sgcan.recording.reading import packets_in
from tests.recording.made import LAYOUT, START, entry

DAY, YEAR = 86400, 365 * 86400


class Run:
    def __init__(self, folder, most_bytes=10**9):
        self.recording, self.limits = Recording(), (str(folder), 7 * DAY, most_bytes)

    def write(self, at, data=b"x", step=0.0, times=1):
        entries = [LAYOUT, *[entry(at, "scale", "rx", data)] * times]
        self.recording.take(Handover(self.limits, None, START + at, step, entries))
        return self.recording.write()

    def close(self):
        self.recording.close()


def once(folder, at, data):
    run = Run(folder)
    assert run.write(at, data) == ""
    run.close()


def texts(folder, since=-START, until=math.inf):
    query = history.Query(START + since, START + until)
    found = history.search(packets_in(folder, pytest.fail, query.since, query.until), query)
    return [each.event.text if each.event else each.packet.data.decode() for each in found]


def test_it_keeps_within_its_size_and_deletes_only_its_own(tmp_path, keep):
    others = [
        tmp_path / name
        for name in ("notes.txt", "vendor.pcapng", "sgcan-00000001-20270115T080000Z (copy).pcapng")
    ]
    for other in others:
        other.write_bytes(bytes(400_000))
        os.utime(other, (0, 0))
    (link := tmp_path / "sgcan-00000000-20200101T000000Z.pcapng").symlink_to(others[0])
    run = keep(Run(tmp_path, most_bytes=10**6))
    for at in range(8):
        assert run.write(at, b"%d" % at * 1000, times=1500 if at == 3 else 200) == ""
        assert sum(path.stat().st_size for _, path in files_in(tmp_path)) <= 10**6
    assert all(path.exists() for path in (*others, link))
    assert "".join(text[0] for text in texts(tmp_path)).endswith("5" * 200 + "6" * 200 + "7" * 200)


def test_old_files_go(tmp_path):
    for day in (0, 3, 8):
        once(tmp_path, day * DAY, b"day %d" % day)
    assert texts(tmp_path) == ["day 3", "day 8"]


@pytest.mark.parametrize("jump", [30 * DAY, 10 * YEAR, -3600, -START + DAY])
def test_a_jump_as_it_runs_deletes_and_hides_nothing(tmp_path, jump):
    once(tmp_path, 0, b"earlier run")
    run = Run(tmp_path)
    run.write(100, b"before")
    run.write(101 + jump, b"after", step=jump)
    run.close()
    once(tmp_path, 200 + jump, b"later run")
    assert texts(tmp_path) == ["earlier run", "before", "after", "later run"]
    assert (texts(tmp_path, 99, 100), texts(tmp_path, 100 + jump, 102 + jump)) == (["before"], ["after"])
    once(tmp_path, 8 * DAY + jump, b"a week on")
    assert texts(tmp_path) == ["a week on"]


@pytest.mark.parametrize("wrong", [YEAR, -START + DAY])
def test_a_start_with_a_wrong_clock_deletes_nothing(tmp_path, wrong):
    for at, data in ((0, b"a"), (wrong, b"b"), (100, b"c")):
        once(tmp_path, at, data)
    assert texts(tmp_path) == ["a", "b", "c"]


def test_a_missing_disk_leaves_a_gap_that_shows_from_within(tmp_path, keep):
    disk = tmp_path / "disk"
    disk.mkdir()
    run = keep(Run(disk / "rec"))
    assert run.write(0) == ""
    shutil.rmtree(disk)
    assert all("it is not there" in run.write(at) for at in (10, 20)) and not disk.exists()
    disk.mkdir()
    assert run.write(40, b"back") == ""
    gap, back = texts(disk / "rec")
    assert gap.startswith("nothing is recorded for 30.0 s") and back == "back"
    run.close()
    assert texts(disk / "rec", 25, 26) == [gap]


def test_two_gateways_do_not_share_a_folder(tmp_path, keep):
    first, second = Run(tmp_path), keep(Run(tmp_path))
    assert (first.write(0), "another gateway" in second.write(0)) == ("", True)
    first.close()
    assert second.write(1) == ""


def test_a_damaged_file_costs_only_its_own_rest(tmp_path):
    for at in range(3):
        once(tmp_path, at, b"%d" % at)
    path, warnings = files_in(tmp_path)[1][1], []
    path.write_bytes(path.read_bytes()[:32] + b"\xff" * 200)
    assert [each.data for each in packets_in(tmp_path, warnings.append)] == [b"0", b"2"]
    assert path.name in warnings[0]


def test_the_current_file_can_be_taken_away(tmp_path, keep):
    run = keep(Run(tmp_path))
    run.write(0, b"fault")
    files_in(tmp_path)[0][1].rename(kept := tmp_path / "kept.pcapng")
    assert run.write(1, b"next") == ""
    assert (texts(kept), texts(tmp_path)) == (["fault"], ["next"])
