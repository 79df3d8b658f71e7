"""Runs a command, and prints what it cost as a last line of JSON. Linux only.

A child starts with its parent's peak memory as its own, so the parent must be this small process.
"""

import json
import os
import sys
import time
from pathlib import Path


def main() -> None:
    began = time.monotonic()
    child = os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ)
    os.waitid(os.P_PID, child, os.WEXITED | os.WNOWAIT)
    wall_s = time.monotonic() - began
    io = dict(line.split(": ") for line in Path(f"/proc/{child}/io").read_text().splitlines())
    _, status, usage = os.wait4(child, 0)
    cost = {
        "status": os.waitstatus_to_exitcode(status),
        "wall_s": wall_s,
        "cpu_s": usage.ru_utime + usage.ru_stime,
        "peak_mb": usage.ru_maxrss * 1024 / 1e6,
        "reads": int(io["syscr"]),
        "read_mb": int(io["rchar"]) / 1e6,
        "disk_mb": int(io["read_bytes"]) / 1e6,
    }
    print(json.dumps(cost))


if __name__ == "__main__":
    main()
