"""What `userswap run` says about a kill, under a cap of 48 MiB. The argument names one case."""

from __future__ import annotations

import ctypes
import os
import re
import resource
import subprocess
import sys

RUN = [os.environ["TEST_COMMAND"], "run"]
HOG, STATIC_HOG, GO_HOG = (
    f"{os.environ['TEST_FILES']}/{name}" for name in ("hog", "static_hog", "go_hog")
)
NEAR = r"userswap: a kill is near: [\d.]+ MiB of the limit of 48.0 MiB cannot be paged\. "
KILLED = r"userswap: the kernel has killed a process at the memory limit of 48.0 MiB\n"
HOLDS = r"hog \(pid \d+\) holds [\d.]+ MiB "
SET_CHILD_SUBREAPER = 36


def expect_kill(words: list[str], blame: str) -> None:
    done = subprocess.run(RUN + words, stderr=subprocess.PIPE, text=True, check=False)
    assert done.returncode in (-9, 137), done
    assert re.search(f"{NEAR}\\w*{blame}.*\n(.*\n)*{KILLED}", done.stderr), done.stderr
    assert done.stderr.count("a kill is near") == 1, done.stderr


def static_child() -> None:
    expect_kill(["sh", "-c", f"{STATIC_HOG} heap; exit"], HOLDS + "and is statically linked")


def go_in_place_of_the_shell() -> None:
    expect_kill(["sh", "-c", f"exec {GO_HOG} heap"], HOLDS + "and is a Go program.*GOMEMLIMIT")


def lost_environment() -> None:
    expect_kill(["env", "-i", HOG, "heap"], HOLDS + "and has not loaded the library.*LD_PRELOAD")


def stacks() -> None:
    expect_kill([HOG, "stack"], HOLDS + "and has that in stacks")


def shared_memory() -> None:
    expect_kill([HOG, "shared"], HOLDS + "of shared memory")


def tmpfs() -> None:
    expect_kill([HOG, "tmpfs"], "files in tmpfs")


def full_disk() -> None:
    expect_kill(["--max-swap=1M", HOG, "heap"], HOLDS + "and cannot write its swap file")


def locked_pages() -> None:
    try:
        resource.setrlimit(resource.RLIMIT_MEMLOCK, (256 << 20, 256 << 20))
    except ValueError:
        if os.geteuid() != 0:
            print("skipped: RLIMIT_MEMLOCK is too low")
            sys.exit(77)
    expect_kill([HOG, "locked"], HOLDS + "and has locked its memory")


def paging_is_no_alarm() -> None:
    runs = [subprocess.Popen(RUN + [HOG, "pageable"], stderr=subprocess.PIPE) for _ in range(2)]
    for run in runs:
        assert (run.communicate()[1], run.returncode) == (b"", 0)


def closed_stream_ends() -> None:
    words = RUN + ["sh", "-c", "exec 2>&- >&-; read -r line"]
    pipe = subprocess.PIPE
    with subprocess.Popen(words, stdin=pipe, stdout=pipe, stderr=pipe) as run:
        assert run.stdout and run.stderr and run.stdout.read() + run.stderr.read() == b""
        assert run.poll() is None


def reaper_finds_no_child() -> None:
    assert ctypes.CDLL(None).prctl(SET_CHILD_SUBREAPER, 1, 0, 0, 0) == 0
    os.execv(RUN[0], RUN + ["perl", "-e", "exit(wait != -1)"])


globals()[sys.argv[1]]()
