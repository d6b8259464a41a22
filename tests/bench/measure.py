"""Runs the chosen rows, with the contenders taking turns, and fills in the results."""

from __future__ import annotations

import json
import random
import shutil
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace

import real
import spare
from results import ComparisonResult, RealResult, Results, Series, WorkloadResult, metadata_row
from rows import AUTOMATIC, OURS, Comparison, Job, Plan
from runner import Run, Runner


@dataclass(frozen=True)
class Turn:
    label: str
    job: Job
    series: Series


@dataclass(frozen=True)
class Session:
    runner: Runner
    plan: Plan
    rows: list[str]
    repeats: int
    results: Results
    save: Callable[[], None]

    def alternate(self, turns: list[Turn]) -> None:
        """Brings each up to its number of runs. One that has ended badly is not run again.

        The order changes with each round. A run is slower after one that has let memory lie free,
        if a virtual machine has handed that back to its host meanwhile."""
        expected = {turn.job.command: run.output for turn in turns for run in turn.series.runs}
        for repeat in range(self.repeats):
            for turn in random.Random(repeat).sample(turns, len(turns)) if repeat else turns:
                if turn.series.ending != "ok" or len(turn.series.runs) > repeat:
                    continue
                command = turn.job.command
                progress = f"{turn.label} {repeat + 1}/{self.repeats}: "
                print(progress, end="", file=sys.stderr, flush=True)
                if shutil.which(command[0]):
                    run = self.runner.run(turn.job)
                else:
                    run = Run("skipped", detail=f"{command[0]} is not installed")
                if run.ending == "ok" and expected.setdefault(command, run.output) != run.output:
                    run.ending, run.detail = "wrong output", f"expected {expected[command]}"
                print(f"{run.ending}, {run.seconds:.2f} s {run.detail}".rstrip(), file=sys.stderr)
                turn.series.add(run)
                self.save()

    def measure_disk(self) -> None:
        disk = self.runner.build / "tests/disk"
        run = self.runner.run(Job("native", (str(disk), str(self.plan.size)), files=(disk,)))
        print(f"disk: {run.ending} {run.detail}".rstrip(), file=sys.stderr)
        self.results.disk = json.loads(run.output) if run.ending == "ok" else {}

    def peak_mib(self, name: str, native: Turn) -> int:
        """Or 0 if the job does not run. Of several processes, it is what their cgroup held."""
        path = self.runner.build / "bench-peaks.json"
        peaks: dict[str, int] = json.loads(path.read_text()) if path.exists() else {}
        key = f"{name.removesuffix('-diskless')} {self.plan.size}"
        if key not in peaks:
            replace(self, repeats=1).alternate([native])
            run = native.series.runs[0]
            if run.ending != "ok":
                return 0
            peaks[key] = (run.peak_charged_bytes or run.peak_rss_bytes) >> 20
            path.write_text(json.dumps(peaks, indent=1) + "\n")
        return peaks[key]

    def measure_job(self, name: str, job: real.RealJob, contenders: list[str]) -> None:
        native = Turn(f"{name} native", job.uncapped, Series())
        peak = self.peak_mib(name, native)
        turns = [native] if "native" in contenders or native.series.runs else []
        uncapped = {"native": native.series} if turns else {}
        left_out = ("native", "kernel", "filemap") if job.uncapped.read_only else ("native",)
        capped = [each for each in contenders if peak and each not in left_out]
        targets = real.NEEDED_IN_CLOUD if self.runner.cloud_disk else real.NEEDED
        for row in dict.fromkeys(row for row in self.rows if row.startswith(f"{name}@")):
            percent = int(row.partition("@")[2])
            cap = real.cap_for(peak, percent)
            series = {**uncapped, **{each: Series() for each in capped}}
            turns += [Turn(f"{row} {each}", job.under(each, cap), series[each]) for each in capped]
            self.results.real.append(
                RealResult(row, job.title, percent, peak, cap, job.unit, targets.get(row), series)
            )
        self.alternate(turns)

    def measure_real(self, contenders: list[str], timeout: int) -> None:
        patient = replace(self, runner=replace(self.runner, timeout=timeout))
        jobs = real.real_jobs(self.plan, self.runner.scratch / "objects")
        for name in dict.fromkeys(row.partition("@")[0] for row in self.rows if "@" in row):
            if jobs[name].prepare:
                subprocess.run(jobs[name].prepare, check=True)
            patient.measure_job(name, jobs[name], contenders)

    def measure_workloads(self, contenders: list[str]) -> None:
        for row in self.plan.workloads():
            if row.name not in self.rows:
                continue
            series = {name: Series() for name in contenders}
            self.results.workloads.append(
                WorkloadResult(row.name, row.title, row.is_program, row.needed, series)
            )
            jobs = {name: row.job(name, self.plan.cap, self.plan.lorm) for name in contenders}
            self.alternate([Turn(f"{row.name} {name}", jobs[name], series[name]) for name in jobs])

    def compare(self, row: Comparison, engine: str) -> None:
        jobs = {"base": row.base, "subject": row.subject}
        series = {side: Series() for side in jobs}
        result = ComparisonResult(row.name, row.title, engine, row.at_most, None, series)
        self.results.comparisons.append(result)
        label = f"{row.name} {engine}"
        self.alternate([Turn(f"{label} {side}", jobs[side], series[side]) for side in jobs])
        base, subject = (each.median_seconds for each in series.values())
        resident = min(run.counts.get("resident", 0) for run in series["subject"].runs)
        if subject and resident < row.least_resident:
            result.note = f"MISSED: only {resident:,} stayed resident"
        elif base and subject:
            result.figure = row.figure(base, subject)
        if row.name == "scale":
            self.results.comparisons.append(metadata_row(result, self.plan.size * 10 * 256))
        self.save()

    def measure_overheads(self, contenders: list[str]) -> None:
        for engine in contenders:
            for row in self.plan.comparisons(engine):
                # The kernel's own gain from a second thread shows what the machine allows.
                applies = engine in OURS or (engine, row.name) == ("kernel", "threads")
                if applies and row.name in self.rows:
                    self.compare(row, engine)

    def measure_spare(self) -> None:
        for row in spare.comparisons(self.plan):
            if row.name in self.rows:
                self.compare(row, AUTOMATIC)
