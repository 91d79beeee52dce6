"""The time that `ecoepi run` takes for all notebooks, and each kernel's peak memory.

Run `python -m benchmarks.reproduce`, on Linux. Put `taskset -c 0` in front to see one core, as on Binder.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from .timing import report


def main() -> None:
    peaks: dict[int, float] = {}
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        command = [sys.executable, "-m", "ecoepi_helpers", "run", "-o", folder]
        process = psutil.Popen(command, stdout=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error, OSError, IndexError):
                for kernel in process.children():
                    status = Path(f"/proc/{kernel.pid}/status").read_text()
                    peaks[kernel.pid] = int(status.split("VmHWM:")[1].split()[0]) / 1024
            time.sleep(0.05)
    if process.returncode:
        sys.exit("A notebook failed.")
    row = time.perf_counter() - began, ", ".join(f"{peak:.0f}" for peak in sorted(peaks.values()))
    report("All notebooks", ["seconds", "peak MiB of each kernel"], [row])


if __name__ == "__main__":
    main()
