"""What the benchmark does to the machine around a run: kernel swap, the page cache, counters."""

from __future__ import annotations

import functools
import glob
import os
import re
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

SECTOR_BYTES = 512


class Unavailable(Exception):
    """This machine cannot run the job, for the reason given."""


def system_tool(name: str, *arguments: str) -> str:
    # A session of its own keeps a second Ctrl-C from interrupting swapoff.
    try:
        done = subprocess.run(
            [name, *arguments],
            capture_output=True,
            text=True,
            check=False,
            start_new_session=True,
            env={"PATH": "/usr/sbin:/sbin:/usr/bin:/bin"},
        )
    except OSError as error:
        raise Unavailable(f"{name}: {error.strerror}") from error
    if done.returncode != 0:
        raise Unavailable(done.stderr.strip())
    return done.stdout.strip()


@contextmanager
def swapping_to(path: Path) -> Iterator[None]:
    try:
        system_tool("mkswap", str(path))
        system_tool("swapon", "--priority", "32767", str(path))
        yield
    finally:
        if f"{path.parent.name}/{path.name} " in Path("/proc/swaps").read_text():
            system_tool("swapoff", str(path))


@contextmanager
def swap_file(path: Path, size_mib: int) -> Iterator[None]:
    if os.geteuid() != 0:
        raise Unavailable("kernel swap needs root")
    try:
        path.touch(0o600)
        system_tool("fallocate", "--length", f"{size_mib}M", str(path))
        with swapping_to(path):
            yield
    finally:
        path.unlink(missing_ok=True)


@contextmanager
def zram(size_mib: int, pool_mib: int) -> Iterator[None]:
    if os.geteuid() != 0:
        raise Unavailable("zram needs root")
    device = Path(system_tool("zramctl", "--find", f"--size={size_mib}M", "--algorithm=lz4"))
    try:
        Path("/sys/block", device.name, "mem_limit").write_text(f"{pool_mib}M")
        with swapping_to(device):
            yield
    finally:
        system_tool("zramctl", "--reset", str(device))


@functools.lru_cache(maxsize=None)
def files_of(name: str) -> list[Path]:
    """For a command or a pattern of paths: whole directories, and programs with their libraries."""
    found: list[Path] = []
    for path in map(Path, glob.glob(shutil.which(name) or name)):
        if path.is_dir():
            found += [each for each in path.rglob("*") if each.is_file()]
        else:
            listing = subprocess.run(["ldd", path], capture_output=True, text=True, check=False)
            found += [path, *map(Path, re.findall(r"=> (/\S+)", listing.stdout))]
    return found


def drop_from_cache(names: tuple[str, ...]) -> None:
    """The kernel keeps the pages that a running process has mapped, such as most of libc's."""
    os.sync()
    for path in {path for name in names for path in files_of(name) if os.access(path, os.R_OK)}:
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def disk_counters(directory: Path) -> dict[str, int]:
    """All that its block device has done, for anybody. Empty if it has none."""
    device = directory.stat().st_dev
    path = Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}/stat")
    if not path.exists():
        return {}
    reads, _, read, _, writes, _, written = map(int, path.read_text().split()[:7])
    return {
        "reads": reads,
        "bytes_read": read * SECTOR_BYTES,
        "writes": writes,
        "bytes_written": written * SECTOR_BYTES,
    }
