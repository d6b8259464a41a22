"""Samples the memory of real programs near their peak. Argument: a directory for NAME.pages."""

from __future__ import annotations

import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from array import array
from pathlib import Path

PAGE = os.sysconf("SC_PAGESIZE")
PAGES = 2000  # from each program
GROWTH = 1.15  # of its memory, after which a program is sampled again
HERE = Path(__file__).resolve().parent

# For sh, with $inputs, $programs, and $text, which holds the system's C headers.
COMMANDS = {
    "cc1plus": "$(g++ -print-prog-name=cc1plus) -quiet -imultiarch $(g++ -print-multiarch)"
    " -D_GNU_SOURCE -std=c++20 -O1 -g $inputs/templates.cpp -o $text.s",
    "node": "node $inputs/modules.js 500000",
    "python-dict": "/usr/bin/python3 $inputs/index.py 1000000",
    "python-objects": "/usr/bin/python3 $programs/tuples.py 1000000",
    "java-arrays": "java -Xmx1g $programs/Rows.java 400",
    "java-objects": "java -Xmx1g $inputs/Orders.java 2000000",
    "sqlite3-padded": "sh $programs/table.sh 150",
    "sqlite3-orders": "sqlite3 :memory: <$inputs/orders.sql",
    "sort": "sort -S 1G --parallel=1 $text",
    "numpy": "/usr/bin/python3 $programs/arrays.py 100",
}


def anonymous_pages(pid: int) -> int:
    resident, shared = Path(f"/proc/{pid}/statm").read_text().split()[1:3]
    return int(resident) - int(shared)


def resident_addresses(pid: int) -> list[int]:
    addresses: list[int] = []
    with open(f"/proc/{pid}/pagemap", "rb", buffering=0) as pagemap:
        for line in Path(f"/proc/{pid}/maps").read_text().splitlines():
            span, access, _, _, inode = line.split()[:5]
            if access.startswith("rw") and inode == "0":
                start, end = (int(address, 16) // PAGE for address in span.split("-"))
                entries = array("Q", os.pread(pagemap.fileno(), (end - start) * 8, start * 8))
                addresses += [(start + n) * PAGE for n, entry in enumerate(entries) if entry >> 63]
    return addresses


def sample(pid: int) -> list[bytes]:
    """Leaves out pages filled with one word, which never reach the codec."""
    addresses = resident_addresses(pid)
    random.Random(1).shuffle(addresses)
    pages: list[bytes] = []
    with open(f"/proc/{pid}/mem", "rb", buffering=0) as memory:
        for address in addresses:
            page = os.pread(memory.fileno(), PAGE, address)
            if page[8:] != page[:-8]:
                pages.append(page)
            if len(pages) == PAGES:
                break
    return pages


def sample_near_peak(command: str, variables: dict[str, str]) -> list[bytes]:
    pages: list[bytes] = []
    threshold = 4.0 * PAGES
    with subprocess.Popen(
        f"exec {command}", shell=True, env={**os.environ, **variables}, stdout=subprocess.DEVNULL
    ) as child:
        while child.poll() is None:
            size = anonymous_pages(child.pid)
            if size > threshold:
                os.kill(child.pid, signal.SIGSTOP)
                state = os.waitid(os.P_PID, child.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
                if state and state.si_code == os.CLD_STOPPED:
                    pages, threshold = sample(child.pid), size * GROWTH
                    os.kill(child.pid, signal.SIGCONT)
            time.sleep(0.005)
    if child.returncode or not pages:
        sys.exit(f"Nothing sampled (exit status {child.returncode}): {command}")
    return pages


def main(directory: Path) -> None:
    directory.mkdir(parents=True, exist_ok=True)
    missing = [name for name in COMMANDS if not (directory / f"{name}.pages").exists()]
    if not missing:
        return
    with tempfile.TemporaryDirectory() as scratch:
        text = Path(scratch, "text")
        headers = sorted(path for path in Path("/usr/include").rglob("*.h") if path.is_file())
        text.write_bytes(b"".join(path.read_bytes() for path in headers))
        variables = {
            "inputs": str(HERE / "inputs"),
            "programs": str(HERE.parent / "programs"),
            "text": str(text),
        }
        for name in missing:
            print(f"Sampling {name}", file=sys.stderr)
            pages = sample_near_peak(COMMANDS[name], variables)
            (directory / f"{name}.pages").write_bytes(b"".join(pages))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
