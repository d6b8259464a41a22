"""Compares userswap with kernel swap, a file mapping and no cap at all.

The contenders take turns under one hard memory cap, page cache included, and every output is
compared with the row's first. Caps and kernel swap need root; the workloads never run as root.
On cgroup v2, name a group that has no processes in TEST_CGROUP to hold the caps.
Exits 1 if userswap failed or any output was wrong. A missed target is only reported.
"""

from __future__ import annotations

import argparse
import json
import os
import platform
import random
import shutil
import signal
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path

import report
from results import ComparisonResult, Results, Series, WorkloadResult, metadata_row
from rows import CONTENDERS, ENGINES, Job, Plan
from runner import EXIT_SKIP, Run, Runner

SORT_BYTES_AT_ONE_GIB = 130_000_000


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


def row_groups() -> dict[str, list[str]]:
    plan = Plan(Path(), Path(), 1024, 256, "")
    return {
        "patterns": [row.name for row in plan.workloads() if not row.is_program],
        "programs": [row.name for row in plan.programs()],
        "overheads": [row.name for row in plan.comparisons(ENGINES[0])],
        "limits": ["disk"],
    }


def parse_arguments() -> argparse.Namespace:
    groups = row_groups()
    parser = argparse.ArgumentParser(
        prog="scripts/bench",
        description=__doc__,
        epilog="rows:\n" + "\n".join(f"  {key}: {' '.join(rows)}" for key, rows in groups.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("--rows", default=",".join(groups), help="rows or groups, with commas (all)")
    add("--contenders", default=",".join(CONTENDERS), help="with commas (%(default)s)")
    add("--size", type=positive, default=1024, metavar="MIB", help="scales every row (1024)")
    add("--cap", type=positive, metavar="MIB", help="the memory cap (a quarter of the size)")
    add("--lorm", default="", help="USERSWAP_LORM under the cap (a fixed share for each row)")
    add("--env", action="append", default=[], metavar="NAME=VALUE", help="a setting for userswap")
    add("--repeats", type=positive, default=3, help="runs behind each median (3)")
    add("--timeout", type=positive, default=60, metavar="SECONDS", help="for each run (60)")
    add("--no-skips", action="store_true", help="exit 77 if this machine could not run something")
    add("--dir", type=Path, default=Path("/var/tmp"), help="on the disk to use (/var/tmp)")
    add("--build", type=Path, required=True, help="a build directory (./build, brought up to date)")
    add("--output", type=Path, help="for results.json, .md and .svg (BUILD/bench-results)")
    arguments = parser.parse_args()
    arguments.build = arguments.build.resolve()
    arguments.cap = arguments.cap or max(1, arguments.size // 4)
    arguments.rows = [row for word in arguments.rows.split(",") for row in groups.get(word, [word])]
    arguments.contenders = arguments.contenders.split(",")
    known = [row for rows in groups.values() for row in rows]
    for chosen, choices in (arguments.rows, known), (arguments.contenders, CONTENDERS):
        for name in set(chosen) - set(choices):
            parser.error(f"{name!r} is not one of {', '.join(choices)}")
    for setting in arguments.env:
        if "=" not in setting:
            parser.error(f"--env {setting!r} is not NAME=VALUE")
    return arguments


def describe_machine() -> dict[str, str]:
    facts = {"kernel": platform.release(), "cores": str(os.cpu_count())}
    for name, path in (
        ("huge_pages", Path("/sys/kernel/mm/transparent_hugepage/enabled")),
        ("zswap", Path("/sys/module/zswap/parameters/enabled")),
    ):
        facts[name] = path.read_text().strip() if path.exists() else "absent"
    return facts


def write_sort_input(path: Path, size: int) -> None:
    generator = random.Random(1)
    with path.open("w") as file:
        for _ in range(size // 17_000 + 1):
            file.write(generator.randbytes(8000).hex("\n", 8) + "\n")
    path.chmod(0o644)


def alternate(runner: Runner, name: str, jobs: dict[str, Job], repeats: int) -> dict[str, Series]:
    """Runs the jobs in turn. One that has ended badly is not run again."""
    series = {label: Series() for label in jobs}
    expected: dict[tuple[str, ...], str] = {}
    for repeat in range(repeats):
        for label, job in jobs.items():
            if series[label].ending != "ok":
                continue
            progress = f"{name} {repeat + 1}/{repeats} {label}: "
            print(progress, end="", file=sys.stderr, flush=True)
            if shutil.which(job.command[0]):
                run = runner.run(job)
            else:
                run = Run("skipped", detail=f"{job.command[0]} is not installed")
            if run.ending == "ok" and expected.setdefault(job.command, run.output) != run.output:
                run.ending, run.detail = "wrong output", f"expected {expected[job.command]}"
            print(f"{run.ending}, {run.seconds:.2f} s {run.detail}".rstrip(), file=sys.stderr)
            series[label].add(run)
    return series


def measure_workloads(
    runner: Runner, plan: Plan, arguments: argparse.Namespace, out: Results
) -> None:
    contenders = [name for name in CONTENDERS if name in arguments.contenders]
    for row in plan.workloads():
        if row.name in arguments.rows:
            jobs = {name: row.job(name, plan.cap, plan.lorm) for name in contenders}
            series = alternate(runner, row.name, jobs, arguments.repeats)
            out.workloads.append(
                WorkloadResult(row.name, row.title, row.is_program, row.needed, series)
            )


def measure_overheads(
    runner: Runner, plan: Plan, arguments: argparse.Namespace, out: Results
) -> None:
    engines = [name for name in (*ENGINES, "kernel") if name in arguments.contenders]
    for engine, row in ((engine, row) for engine in engines for row in plan.comparisons(engine)):
        # The kernel's own gain from a second thread shows what the machine allows.
        if row.name not in arguments.rows or (engine == "kernel" and row.name != "threads"):
            continue
        jobs = {"base": row.base, "subject": row.subject}
        series = alternate(runner, f"{row.name} {engine}", jobs, arguments.repeats)
        base, subject = (each.median_seconds for each in series.values())
        figure = row.figure(base, subject) if base and subject else None
        out.comparisons.append(
            ComparisonResult(row.name, row.title, engine, row.at_most, figure, series)
        )
        if row.name == "scale":
            out.comparisons.append(metadata_row(out.comparisons[-1], plan.size * 10 * 256))


def measure(arguments: argparse.Namespace, scratch: Path, results: Results) -> None:
    scratch.chmod(0o755)
    tools = arguments.build / "tests"
    runner = Runner(arguments.build, scratch, arguments.timeout, arguments.size * 4, arguments.env)
    plan = Plan(
        tools / "patterns", scratch / "lines", arguments.size, arguments.cap, arguments.lorm
    )
    if {"sort", "fits-sort"} & set(arguments.rows):
        write_sort_input(plan.sort_input, plan.scaled(SORT_BYTES_AT_ONE_GIB))
    if "disk" in arguments.rows:
        disk = tools / "disk"
        run = runner.run(Job("native", (str(disk), str(plan.size)), files=(disk,)))
        print(f"disk: {run.ending} {run.detail}".rstrip(), file=sys.stderr)
        results.disk = json.loads(run.output) if run.ending == "ok" else {}
    measure_workloads(runner, plan, arguments, results)
    measure_overheads(runner, plan, arguments, results)


def save(results: Results, directory: Path) -> None:
    tables = report.markdown(results)
    print(f"\n{tables}")
    (directory / "results.json").write_text(json.dumps(asdict(results), indent=1) + "\n")
    (directory / "results.md").write_text(tables)
    (directory / "results.svg").unlink(missing_ok=True)
    if results.workloads:
        (directory / "results.svg").write_text(report.svg(results.workloads))
    print(f"Saved in {directory}", file=sys.stderr)


def main() -> int:
    arguments = parse_arguments()
    output = arguments.output or arguments.build / "bench-results"
    output.mkdir(parents=True, exist_ok=True)
    for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
        signal.signal(number, signal.default_int_handler)
    names = ("size", "cap", "lorm", "env", "repeats", "timeout")
    results = Results(describe_machine(), {name: getattr(arguments, name) for name in names})
    try:
        with tempfile.TemporaryDirectory(prefix="userswap-bench.", dir=arguments.dir) as scratch:
            measure(arguments, Path(scratch).resolve(), results)
    except KeyboardInterrupt:
        print("\nInterrupted; these rows were finished.", file=sys.stderr)
        save(results, output)
        return 130
    save(results, output)
    if any(
        series.ending == "wrong output"
        or (contender in ("native", *ENGINES) and series.ending not in ("ok", "skipped"))
        for _, contender, series in results.all_series()
    ):
        return 1
    skipped = any(series.ending == "skipped" for _, _, series in results.all_series())
    skipped |= "disk" in arguments.rows and not results.disk
    return EXIT_SKIP if skipped and arguments.no_skips else 0


if __name__ == "__main__":
    try:
        sys.exit(int(main()))
    except OSError as error:
        sys.exit(f"scripts/bench: {error}")
