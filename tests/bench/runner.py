"""Runs one job through the tests' launcher, which provides the cap, the user and the clock."""

from __future__ import annotations

import json
import os
import re
import subprocess
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path

import machine
from machine import Unavailable
from rows import AUTOMATIC, BASELINE, CLOUD_BYTES_A_SECOND, CLOUD_REQUESTS_A_SECOND, OURS, Job

EXIT_SKIP = 77
ENDINGS = {"exit 0": "ok", "signal 9": "killed", "exit 137": "killed"}


@dataclass
class Run:
    ending: str  # "ok", "skipped", "timed out", "killed", "wrong output", "exit N" or "signal N"
    seconds: float = 0.0
    peak_rss_bytes: int = 0
    output: str = ""
    detail: str = ""
    stats: dict[str, object] = field(default_factory=dict)
    whole_seconds: float = 0.0  # `seconds` may be those of one phase
    peak_charged_bytes: int = 0
    counts: dict[str, int] = field(default_factory=dict)  # what the program says it did
    disk: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Runner:
    build: Path
    baseline: Path  # the build of the contenders that start with BASELINE
    scratch: Path  # on the disk under test, and readable by the unprivileged user
    stats: Path  # not on a disk, which a job may be denied
    timeout: int
    swap_mib: int
    settings: list[str]
    cloud_disk: bool

    def swap_for(self, job: Job) -> AbstractContextManager[None]:
        """Kernel swap is on only while its contender runs."""
        if job.contender == "kernel":
            return machine.swap_file(self.scratch / "kernel.swap", self.swap_mib)
        if job.contender == "zram":
            return machine.zram(self.swap_mib, job.cap // 2)
        return nullcontext()

    def under_userswap(self, job: Job) -> list[str]:
        build = self.baseline if job.contender.startswith(BASELINE) else self.build
        # Writing statistics would be most of what a start-up costs.
        is_brief = "startup" in job.command or job.contender == AUTOMATIC
        settings = [] if is_brief else [f"USERSWAP_STATS={self.stats}/%p.json"]
        settings += [f"USERSWAP_LORM={job.lorm}"] if job.lorm else []
        engine = job.contender.removeprefix(BASELINE)
        flags = [] if engine == AUTOMATIC else [f"--engine={engine}"]
        flags += [f"--env={setting}" for setting in settings + self.settings]
        if job.lorm:
            return [*flags, f"--library={build}/libuserswap.so", "--preload", "--"]
        flags += [f"--file={path}" for path in (build / "userswap", *build.glob("libuserswap.so*"))]
        return [*flags, "--", str(build / "userswap"), "run"]

    def arguments(self, job: Job) -> list[str]:
        """The launcher's, up to the job's command."""
        # The pool of zram is charged to no cgroup, so it takes its half of the cap beforehand.
        cap = job.cap - job.cap // 2 if job.contender == "zram" else job.cap
        flags = [f"--timeout={self.timeout}", f"--cap={cap}M"]
        flags += [f"--file={path}" for path in job.files]
        if self.cloud_disk:
            flags.append(f"--disk-bytes={CLOUD_BYTES_A_SECOND}")
            flags.append(f"--disk-requests={CLOUD_REQUESTS_A_SECOND}")
        if job.read_only:
            flags.append("--read-only")
        if job.contender in (*OURS, AUTOMATIC):
            return flags + self.under_userswap(job)
        if job.contender == "filemap":
            flags += [f"--library={self.build}/tests/libfilemap.so", "--preload"]
        elif job.contender != "native":
            flags.append("--kernel-swap")
        return [*flags, "--"]

    def launch(self, arguments: list[str]) -> tuple[str, str]:
        with subprocess.Popen(
            [str(self.build / "tests/launch"), *arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
            env={**os.environ, "TEST_TMPDIR": str(self.scratch)},
        ) as launcher:
            try:
                output, errors = launcher.communicate()
            except BaseException:
                launcher.terminate()  # it ends the job and removes the cgroup
                launcher.wait()
                raise
        if launcher.returncode == EXIT_SKIP:
            raise Unavailable(errors.strip().removeprefix("skipped: "))
        return output, errors

    def run(self, job: Job) -> Run:
        report = self.scratch / "report.json"
        report.unlink(missing_ok=True)
        try:
            with self.swap_for(job):
                if job.cold:
                    machine.drop_from_cache(job.cold)
                before = machine.disk_counters(self.scratch)
                output, errors = self.launch(
                    [f"--report={report}", *self.arguments(job), *job.command]
                )
                after = machine.disk_counters(self.scratch)
        except Unavailable as reason:
            return Run("skipped", detail=str(reason))
        measured = json.loads(report.read_text())
        ending = ENDINGS.get(measured["ending"], measured["ending"])
        run = Run(ending, measured["seconds"], measured["peak_rss_bytes"], output.strip())
        run.stats = collect_stats(self.stats)
        run.whole_seconds, run.peak_charged_bytes = run.seconds, measured["peak_charged_bytes"]
        counts = re.findall(r"^count (\w+) (\d+)$", errors, re.MULTILINE)
        run.counts = {name: int(number) for name, number in counts}
        run.disk = {name: after[name] - before[name] for name in after}
        if ending != "ok":
            run.detail = errors[-500:].strip()
        elif job.phase:
            run.seconds = float(re.findall(rf"^phase {job.phase} (\S+)$", errors, re.MULTILINE)[0])
        return run


def collect_stats(directory: Path) -> dict[str, object]:
    """The statistics of the process that managed the most memory."""
    found = []
    for path in directory.iterdir():
        if path.stat().st_size > 0:
            found.append(json.loads(path.read_text()))
        path.unlink()
    return dict(max(found, key=lambda stats: int(stats.get("peak_managed_bytes", 0)), default={}))
