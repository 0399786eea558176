"""The peak memory of a process, on Linux."""

import re
from pathlib import Path


def peak_mib(pid="self"):
    # Not `ru_maxrss`, which starts at the peak of the parent.
    status = Path(f"/proc/{pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+) kB", status)[1]) / 1024
