"""Commands in the guest."""

import json
import subprocess

NO_RIGHTS = ["setpriv", "--bounding-set=-net_admin"]


def sh(command):
    return subprocess.run(command.split(), check=True, capture_output=True, text=True).stdout


def can_settings(name):
    return json.loads(sh(f"ip -d -j link show {name}"))[0]["linkinfo"]["info_data"]
