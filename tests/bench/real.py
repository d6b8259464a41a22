"""Jobs run as users run them: `userswap run` with no flags, cold, under a share of their peak.

A row is a job and a percentage, as in compiler@50.
"""

from __future__ import annotations

import sys
from dataclasses import dataclass, replace
from pathlib import Path

from rows import Job, Plan

INPUTS = Path(__file__).resolve().parent / "inputs"
NO_CAP_MIB = 1 << 30  # a cgroup that only counts
SCATTERED = ("compiler", "graph", "link", "make", "hash")
SWEEPING = ("python", "sqlite3", "java")
GROUPS = {
    "real": [
        *(f"hot-quarter@{percent}" for percent in (50, 67, 75)),
        *(f"{name}@{percent}" for name in SCATTERED for percent in (50, 75)),
    ],
    "cloud": [
        *(f"{name}@25" for name in SWEEPING),
        *(f"{name}@50" for name in ("compiler", "graph", "hash")),
        *(f"{name}-diskless@60" for name in ("compiler", "graph")),
        "stream@25",
    ],
}
# Speed against kernel swap, on a local disk and on a cloud disk.
NEEDED = {"hot-quarter@67": 0.5, **{f"{name}@50": 0.7 for name in SCATTERED}}
NEEDED_IN_CLOUD = {
    **{f"{name}@25": 8.0 for name in SWEEPING},
    **{f"{name}@50": 1.5 for name in SCATTERED},
}
COMPILER_FILES = ("g++", "/usr/lib*/gcc/*/*/cc1plus", "/usr/include")
PYTHON_FILES = ("/usr/bin/python3", "/usr/lib/python3.*")


@dataclass(frozen=True)
class RealJob:
    title: str
    uncapped: Job
    unit: str = ""  # what it counts, if its timed phase is reported as a rate
    prepare: tuple[str, ...] = ()  # a command that writes its input

    def under(self, contender: str, cap: int) -> Job:
        return replace(self.uncapped, contender=contender, cap=cap)


def cap_for(peak_mib: int, percent: int) -> int:
    """Rounded down by under 1% of the peak, so that a little noise in it changes nothing."""
    step = 1 << max(0, peak_mib.bit_length() - 8)
    return max(step, peak_mib * percent // 100 // step * step)


def real_jobs(plan: Plan, objects: Path) -> dict[str, RealJob]:
    def job(*command: object, cold: tuple[str, ...] = (), phase: str = "") -> Job:
        files = tuple(word for word in command if isinstance(word, Path))
        return Job("native", tuple(map(str, command)), files=files, phase=phase, cold=cold)

    def shell(script: str, argument: object, cold: tuple[str, ...]) -> Job:
        return job("bash", "-o", "pipefail", "-c", script, argument, cold=cold)

    compiler = shell(
        f"g++ -std=c++20 -O1 -g -DKINDS={plan.scaled(12)} -frandom-seed=1 -fdebug-prefix-map=$PWD=."
        ' -S -o - -x c++ - <"$0" | cksum',
        INPUTS / "ledgers.cc",
        COMPILER_FILES,
    )
    graph = job(
        *("node", "--max-old-space-size=4000", INPUTS / "symbols.js", plan.scaled(1_500_000)),
        cold=("node",),
    )
    make = shell(
        f'make -s -j4 -f "$0/parts.mk" KINDS={plan.scaled(4)}',
        INPUTS,
        (*COMPILER_FILES, "make", "as", "ld"),
    )
    link = 'ld.bfd --gc-sections --gc-keep-exported --eh-frame-hdr -o out "$0"/*.o && cksum out'
    counters = ("/usr/bin/python3", INPUTS / "counters.py", plan.scaled(3_000_000))
    programs = {row.name: row for row in plan.programs()}
    own_files = {"python": PYTHON_FILES, "sqlite3": ("sqlite3",), "java": ("/usr/lib/jvm",)}
    return {
        "hot-quarter": RealJob(
            "Scattered hot quarter",
            job(plan.patterns, "quarter", plan.size * 3, phase="work"),
            "visits",
        ),
        "compiler": RealJob("g++, many templates", compiler),
        "graph": RealJob("node, an object graph", graph),
        "link": RealJob(
            "GNU ld, a large link",
            shell(link, str(objects), ("ld.bfd", str(objects))),
            prepare=(sys.executable, f"{INPUTS}/objects.py", str(objects), str(plan.scaled(120))),
        ),
        "make": RealJob("make -j4", replace(make, cap=NO_CAP_MIB)),
        "hash": RealJob(
            "Python, a hash table", job(*counters, cold=PYTHON_FILES, phase="work"), "updates"
        ),
        **{
            name: RealJob(
                programs[name].title,
                replace(programs[name].job("native", 0, ""), cold=own_files[name], lorm=""),
            )
            for name in SWEEPING
        },
        "compiler-diskless": RealJob("g++, no disk", replace(compiler, read_only=True)),
        "graph-diskless": RealJob("node, no disk", replace(graph, read_only=True)),
        "stream": RealJob(
            "Incompressible streaming",
            job(plan.patterns, "forward", plan.scaled(512), phase="work"),
            "pages",
        ),
    }
