"""How long `sgcan map` takes for a vendor's sheet of 5,000 rows, from its start to its end."""

import csv
import statistics
import subprocess
import time

import openpyxl

from tools import rig

_HEADER = ["Signal Name", "Function", "Address", "Type", "Unit", "Division factor", "R/W", "Min", "Max"]


def large_map(stage):
    rows = [[f"Temperature {n}", 3, 2 * n, "S32", "°C", 10, "RW", -400, 1200 + n] for n in range(5000)]
    with open(stage.folder / "map.csv", "w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([_HEADER, *rows])
    book = openpyxl.Workbook()
    for row in (_HEADER, *rows):
        book.active.append(row)
    book.save(stage.folder / "map.xlsx")
    found = {}
    for kind in ("csv", "xlsx"):
        command, times = [rig.SGCAN, "map", stage.folder / f"map.{kind}", "--limits", "raw"], []
        for _ in range(5):
            began = time.perf_counter()
            done = subprocess.run(command, capture_output=True, check=True)
            times.append(time.perf_counter() - began)
            assert done.stdout.count(b"\n") == len(rows) + 1
        found[f"{kind}_s"] = round(statistics.median(times), 2)
    return found
