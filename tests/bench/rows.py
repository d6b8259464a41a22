"""What the benchmark runs, and what each row is expected to reach."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

ENGINES = ("uffd", "mprotect", "mprotect-old", "docker", "docker-old")  # as the launcher names them
AUTOMATIC = "auto"  # no engine is named, and no call refused
BASELINE = "base-"  # before an engine: that of the other build
OURS = tuple(name for engine in ENGINES for name in (engine, BASELINE + engine))
CONTENDERS = ("native", *OURS, "kernel", "zram", "filemap")
CLOUD_BYTES_A_SECOND = 125 << 20
CLOUD_REQUESTS_A_SECOND = 3000
SPAWNS = 500
LEAST_HEADROOM_MIB = 8
MOST_FOR_MPROTECT = 7 / 8  # of the cap, which the kernel's records of its mappings count against
PROGRAMS = Path(__file__).resolve().parent.parent / "programs"


@dataclass(frozen=True)
class Job:
    """One command under one contender. Sizes are in MiB, and a cap of 0 is none."""

    contender: str
    command: tuple[str, ...]
    cap: int = 0
    lorm: str = ""  # without one, the command goes through `userswap run`
    files: tuple[Path, ...] = ()
    phase: str = ""  # the phase to time, instead of the whole run
    cold: tuple[str, ...] = ()  # commands and paths to drop from the page cache first
    read_only: bool = False  # there is no directory on disk to write to


@dataclass(frozen=True)
class Workload:
    """A command that every contender runs under the same cap."""

    name: str
    title: str
    command: tuple[str, ...]
    lorm_share: float  # of the cap; the rest is for code, stacks and page tables
    needed: dict[str, float] = field(default_factory=dict)  # speed against kernel swap, by engine
    files: tuple[Path, ...] = ()
    is_program: bool = False

    def job(self, contender: str, cap: int, lorm: str) -> Job:
        wanted = min(self.lorm_share, MOST_FOR_MPROTECT if "mprotect" in contender else 1)
        headroom = max(cap * (1 - wanted), min(LEAST_HEADROOM_MIB, cap / 2))
        share = "" if "docker" in contender else f"{int((cap - headroom) * 1024)}K"
        limit = 0 if contender == "native" else cap
        return Job(contender, self.command, limit, lorm or share, self.files)


@dataclass(frozen=True)
class Comparison:
    """Two jobs whose times give one figure: scale * subject / base, or scale * their difference."""

    name: str
    title: str
    base: Job
    subject: Job
    at_most: float
    scale: float = 1.0
    is_difference: bool = False
    least_resident: int = 0  # pages; if the subject keeps fewer, the figure would mean nothing

    def figure(self, base: float, subject: float) -> float:
        return self.scale * (subject - base if self.is_difference else subject / base)


@dataclass(frozen=True)
class Plan:
    """The rows at one size. `size` is that of the patterns, and the programs scale with it."""

    patterns: Path
    sort_input: Path
    size: int
    cap: int
    lorm: str

    def scaled(self, count_at_one_gib: int) -> int:
        return max(1, count_at_one_gib * self.size // 1024)

    def pattern(self, name: str, title: str, needed: dict[str, float] | None = None) -> Workload:
        command = (str(self.patterns), name, str(self.size))
        return Workload(name, title, command, 15 / 16, needed or {}, (self.patterns,))

    def workloads(self) -> list[Workload]:
        scattered = {**dict.fromkeys(ENGINES, 0.9), "uffd": 1}
        return [
            self.pattern("forward", "Three passes forward", {"uffd": 8, "mprotect": 6}),
            self.pattern("backward", "Two passes backward", {"uffd": 6}),
            self.pattern("stride", "Every 7th page", {"uffd": 4}),
            self.pattern("random", "Random pages", scattered),
            self.pattern("hot", "Scattered hot tenth", scattered),
            *self.programs(),
        ]

    def programs(self) -> list[Workload]:
        def program(name: str, title: str, runtime: str, script: str, size: int) -> Workload:
            path = PROGRAMS / script
            command = (*runtime.split(), str(path), str(self.scaled(size)))
            # A virtual machine's code and stacks take much more of the cap.
            share = 5 / 8 if name in ("node", "java") else 3 / 4
            return Workload(name, title, command, share, {"uffd": 1}, (path,), True)

        script = 'set -o pipefail; LC_ALL=C sort -S "$1" "$0" | cksum'
        sort = ("bash", "-c", script, str(self.sort_input), f"{self.size}M")
        return [
            Workload("sort", "sort", sort, 3 / 4, {"uffd": 1}, (), True),
            program("numpy", "NumPy", "/usr/bin/python3", "arrays.py", 380),
            program("python", "Python objects", "/usr/bin/python3", "tuples.py", 3_000_000),
            program("sqlite3", "sqlite3", "sh", "table.sh", 600),
            program("node", "node", f"node --max-old-space-size={self.size}", "objects.js", 700_000),
            program("java", "java", f"java -Xmx{self.size}m", "Rows.java", 500),
        ]

    def comparisons(self, engine: str) -> list[Comparison]:
        def job(*arguments: object, times: int = 1, phase: str = "work") -> Job:
            command = (str(self.patterns), *map(str, arguments))
            lorm = (times == 1 and self.lorm) or f"{self.cap * times * 7 * 128}K"
            return Job(engine, command, self.cap * times, lorm, (self.patterns,), phase)

        def regions(count: int) -> Job:
            command = (str(self.patterns), "regions", str(count))
            return Job(engine, command, 0, "8M", (self.patterns,), "work")

        def startup(contender: str) -> Job:
            command = (str(self.patterns), "startup", str(SPAWNS))
            return Job(contender, command, 0, "64M", (self.patterns,), "work")

        def resident(pages: int) -> Job:
            command = (str(self.patterns), "resident", str(pages))
            cap = pages * 9 // 8 // 256 + LEAST_HEADROOM_MIB  # for a LORM of about `pages`
            return Job(engine, command, cap, "", (self.patterns,), "faults")

        few, many = self.scaled(24_000), self.scaled(240_000)
        return [
            *(self.fits(workload, engine) for workload in self.fitting()),
            Comparison(
                "startup",
                "Added to start-up, ms",
                startup("native"),
                startup(engine),
                at_most=1,
                scale=1000 / SPAWNS,
                is_difference=True,
            ),
            Comparison(
                "threads",
                "Random faults: time on two threads against one",
                job("threads", self.size, 1),
                job("threads", self.size, 2),
                at_most=1 / 1.6,
            ),
            Comparison(
                "scale",
                "Ten times the size and cap: time for a page",
                job("forward", self.size, phase=""),
                job("forward", self.size * 10, times=10, phase=""),
                at_most=1.2,
                scale=0.1,
            ),
            Comparison(
                "regions",
                "A fault among 100,000 regions against 10",
                regions(10),
                regions(100000),
                1.2,
            ),
            Comparison(
                "resident",
                f"A fault with {many:,} scattered pages resident against {few:,}",
                resident(few),
                resident(many),
                at_most=1.3,
                least_resident=many * 4 // 5,
            ),
        ]

    def fitting(self) -> list[Workload]:
        return [
            self.pattern("forward", "three passes"),
            self.pattern("churn", "malloc and free"),
            *self.programs(),
        ]

    def fits(self, workload: Workload, engine: str) -> Comparison:
        return Comparison(
            f"fits-{workload.name}",
            f"Within the LORM, against native: {workload.title}",
            Job("native", workload.command, files=workload.files),
            Job(engine, workload.command, 0, f"{self.size * 8}M", workload.files),
            at_most=1.03,
        )
