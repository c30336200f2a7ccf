import subprocess
import sys

SCRIPT = """
import logging, warnings
from sgcan.manage.console import log
log.set_up()
for n in range(100):
    warnings.warn(f"hunter2 {n}")
    logging.getLogger("asyncio").error("\\x1b[2J%s" + "x" * 5000, "hunter2")
    try:
        raise KeyError("hunter2")
    except KeyError:
        logging.getLogger("aiohttp.server").exception("Error handling request")
"""


def test_the_log_is_bounded_and_plain_and_quotes_no_request():
    lines = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True).stderr.splitlines()
    assert len(lines) == 12 and "internal error: KeyError at <string>:9" in lines[1]
    assert all(line.isprintable() and len(line) < 400 and "hunter2" not in line for line in lines)
