"""Compares userswap with kernel swap, a file mapping and no cap at all.

The contenders take turns under one hard memory cap, page cache included, and every output is
compared with the row's first. Caps and kernel swap need root; the workloads never run as root.
On cgroup v2, name a group that has no processes in TEST_CGROUP to hold the caps.

The rows of "real" and "cloud" run a job through `userswap run` with no flags, with its files out of
the page cache, under a percentage of its peak. Any percentage will do, as in compiler@60. A peak is
measured once and kept in BUILD/bench-peaks.json, so that later runs have the same caps.

"docker" has the system calls refused that Docker refuses, and "-old" guard markers too, as before
Linux 6.13. "base-" is the build named by --baseline. "zram" gives half of the cap to an LZ4 pool.

Results are saved after every run. Exits 1 if userswap failed or any output was wrong. A missed
target is only reported.
"""

from __future__ import annotations

import argparse
import json
import os
import platform
import random
import re
import signal
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path

import real
import report
import spare
from measure import Session
from results import Results
from rows import AUTOMATIC, BASELINE, CONTENDERS, ENGINES, Plan
from runner import EXIT_SKIP, Runner

SORT_BYTES_AT_ONE_GIB = 130_000_000
PREFIX = "userswap-bench."
TIMEOUT = 60
REAL_TIMEOUT = 180
USUAL = ["native", "uffd", "mprotect", "mprotect-old", "kernel", "filemap"]
USUAL_FOR_REAL = ["native", "docker", "docker-old", "kernel"]


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


def row_groups() -> dict[str, list[str]]:
    plan = Plan(Path("patterns"), Path(), 1024, 256, "")
    return {
        **real.GROUPS,
        "patterns": [row.name for row in plan.workloads() if not row.is_program],
        "programs": [row.name for row in plan.programs()],
        "overheads": [row.name for row in plan.comparisons(ENGINES[0])],
        "spare": [row.name for row in spare.comparisons(plan)],
        "limits": ["disk"],
    }


def rows_named(word: str, groups: dict[str, list[str]]) -> list[str]:
    """A group, a row, a real job at its usual percentages, or one at any other."""
    known = list(dict.fromkeys(row for rows in groups.values() for row in rows))
    if word in groups or word in known:
        return groups.get(word, [word])
    name, _, percent = word.partition("@")
    usual = [row for row in known if row.startswith(f"{name}@")]
    if not usual:
        raise ValueError(f"{word!r} is not one of {', '.join(known)}")
    if word != name and not re.fullmatch("[1-9][0-9]{0,2}", percent):
        raise ValueError(f"{word!r} needs a percentage from 1 to 999 after its @")
    return usual if word == name else [word]


def choose_contenders(arguments: argparse.Namespace, usual: list[str]) -> list[str]:
    chosen = arguments.contenders or usual
    if arguments.baseline and not any(name.startswith(BASELINE) for name in chosen):
        chosen = chosen + [BASELINE + name for name in chosen if not name.endswith("-old")]
    return [name for name in CONTENDERS if name in chosen]


def parse_arguments() -> argparse.Namespace:
    groups = row_groups()
    lists = {**groups, "contenders": list(CONTENDERS)}
    parser = argparse.ArgumentParser(
        prog="scripts/bench",
        description=__doc__,
        epilog="\n".join(f"{key}: {' '.join(names)}" for key, names in lists.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("--rows", help="rows, jobs or groups, with commas (all but cloud; cloud with --cloud-disk)")
    add(
        "--contenders",
        help=f"with commas ({','.join(USUAL)}; for real jobs {','.join(USUAL_FOR_REAL)}, and zram"
        " with --cloud-disk)",
    )
    add("--cloud-disk", action="store_true", help="3,000 requests and 125 MiB a second each way")
    add("--baseline", type=Path, metavar="DIR", help="another build, to run beside each engine")
    add("--size", type=positive, default=1024, metavar="MIB", help="scales every row (1024)")
    add("--cap", type=positive, metavar="MIB", help="for rows without @ (a quarter of the size)")
    add("--lorm", default="", help="USERSWAP_LORM in those rows (a fixed share for each)")
    add("--env", action="append", default=[], metavar="NAME=VALUE", help="a setting for userswap")
    add("--repeats", type=positive, default=3, help="runs behind each median (3)")
    add(
        "--timeout",
        type=positive,
        metavar="SECONDS",
        help=f"for each run ({TIMEOUT}; {REAL_TIMEOUT} for real jobs)",
    )
    add("--no-skips", action="store_true", help="exit 77 if this machine could not run something")
    add("--dir", type=Path, default=Path("/var/tmp"), help="on the disk to use (/var/tmp)")
    add("--build", type=Path, required=True, help="a build directory (./build, brought up to date)")
    add("--output", type=Path, help="for results.json, .md and .svg (BUILD/bench-results)")
    arguments = parser.parse_args()
    arguments.build = arguments.build.resolve()
    arguments.cap = arguments.cap or max(1, arguments.size // 4)
    arguments.real_timeout = arguments.timeout or REAL_TIMEOUT
    arguments.timeout = arguments.timeout or TIMEOUT
    usual = [name for name in groups if (name == "cloud") == arguments.cloud_disk]
    words = arguments.rows.split(",") if arguments.rows else usual
    try:
        arguments.rows = [row for word in words for row in rows_named(word, groups)]
    except ValueError as error:
        parser.error(str(error))
    arguments.contenders = arguments.contenders.split(",") if arguments.contenders else []
    for name in arguments.contenders:
        if name not in CONTENDERS:
            parser.error(f"{name!r} is not one of {', '.join(CONTENDERS)}")
        if name.startswith(BASELINE) and not arguments.baseline:
            parser.error(f"{name!r} needs --baseline")
    if arguments.baseline and not (arguments.baseline / "libuserswap.so").exists():
        parser.error(f"--baseline {arguments.baseline} has no libuserswap.so")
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


def measure(arguments: argparse.Namespace, scratch: Path, stats: Path, results: Results) -> None:
    scratch.chmod(0o755)
    stats.chmod(0o1777)
    build, size = arguments.build, arguments.size
    runner = Runner(
        build=build,
        baseline=(arguments.baseline or build).resolve(),
        scratch=scratch,
        stats=stats,
        timeout=arguments.timeout,
        swap_mib=size * 4,
        settings=arguments.env,
        cloud_disk=arguments.cloud_disk,
    )
    plan = Plan(build / "tests/patterns", scratch / "lines", size, arguments.cap, arguments.lorm)
    session = Session(
        runner, plan, arguments.rows, arguments.repeats, results, lambda: save(results, arguments)
    )
    if "disk" in arguments.rows:
        session.measure_disk()
    usual_for_real = USUAL_FOR_REAL + ["zram"] * arguments.cloud_disk
    session.measure_real(choose_contenders(arguments, usual_for_real), arguments.real_timeout)
    if {"sort", "fits-sort", "spare-sort"} & set(arguments.rows):
        write_sort_input(plan.sort_input, plan.scaled(SORT_BYTES_AT_ONE_GIB))
    session.measure_workloads(choose_contenders(arguments, USUAL))
    session.measure_overheads(choose_contenders(arguments, USUAL))
    session.measure_spare()


def save(results: Results, arguments: argparse.Namespace) -> None:
    directory = arguments.output
    (directory / "results.json").write_text(json.dumps(asdict(results), indent=1) + "\n")
    (directory / "results.md").write_text(report.markdown(results))
    (directory / "results.svg").unlink(missing_ok=True)
    if results.workloads:
        (directory / "results.svg").write_text(report.svg(results.workloads))


def main() -> int:
    arguments = parse_arguments()
    arguments.output = arguments.output or arguments.build / "bench-results"
    arguments.output.mkdir(parents=True, exist_ok=True)
    for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
        signal.signal(number, signal.default_int_handler)
    names = ("size", "cap", "lorm", "env", "repeats", "timeout", "real_timeout", "cloud_disk")
    results = Results(describe_machine(), {name: getattr(arguments, name) for name in names})
    try:
        with tempfile.TemporaryDirectory(prefix=PREFIX, dir=arguments.dir) as scratch:
            with tempfile.TemporaryDirectory(prefix=PREFIX, dir="/dev/shm") as stats:
                measure(arguments, Path(scratch).resolve(), Path(stats), results)
    except KeyboardInterrupt:
        print("\nInterrupted; these runs were finished.", file=sys.stderr)
        return 130
    finally:
        save(results, arguments)
        print(f"\n{report.markdown(results)}", flush=True)
        print(f"Saved in {arguments.output}", file=sys.stderr)
    if any(
        series.ending == "wrong output"
        or (contender in ("native", AUTOMATIC, *ENGINES) and series.ending not in ("ok", "skipped"))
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
