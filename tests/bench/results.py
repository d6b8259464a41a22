"""Measurements, and the figures derived from them. The JSON report is these classes as they are."""

from __future__ import annotations

import statistics
from dataclasses import dataclass, field

from runner import Run

METADATA_BYTES_A_PAGE = 32
PROGRAMS_NEEDED = 3


@dataclass
class Series:
    """The runs of one job. One bad ending stands for them all."""

    runs: list[Run] = field(default_factory=list)
    ending: str = "ok"
    median_seconds: float | None = None

    def add(self, run: Run) -> None:
        self.runs.append(run)
        self.ending = run.ending
        times = [each.seconds for each in self.runs]
        self.median_seconds = statistics.median(times) if run.ending == "ok" else None


@dataclass
class RealResult:
    """A job under one cap. With a `unit`, contenders are compared by how many they do a second."""

    name: str
    title: str
    percent: int
    peak_mib: int
    cap_mib: int
    unit: str
    needed: float | None  # speed against kernel swap
    series: dict[str, Series]

    def cost(self, contender: str) -> float | None:
        """Seconds for the job, or for one unit."""
        series = self.series.get(contender, Series())
        if not series.median_seconds or not self.unit:
            return series.median_seconds
        return statistics.median(run.seconds / run.counts[self.unit] for run in series.runs)

    def ratio(self, contender: str, other: str) -> float | None:
        """How many times as long the first takes."""
        first, second = self.cost(contender), self.cost(other)
        return first / second if first and second else None

    def bytes_read(self, contender: str) -> float | None:
        runs = self.series.get(contender, Series()).runs
        sizes = [run.disk["bytes_read"] for run in runs if run.disk]
        return statistics.median(sizes) if sizes else None


@dataclass
class WorkloadResult:
    name: str
    title: str
    is_program: bool
    needed: dict[str, float]
    series: dict[str, Series]

    def seconds(self, contender: str) -> float | None:
        return self.series[contender].median_seconds if contender in self.series else None

    def speedup(self, engine: str, rival: str) -> float | None:
        ours, theirs = self.seconds(engine), self.seconds(rival)
        return theirs / ours if ours and theirs else None


@dataclass
class ComparisonResult:
    name: str
    title: str
    engine: str
    at_most: float
    figure: float | None
    series: dict[str, Series]
    note: str = ""  # why there is no figure


@dataclass
class Results:
    machine: dict[str, str]
    settings: dict[str, object]
    version: int = 1
    disk: dict[str, float] = field(default_factory=dict)
    workloads: list[WorkloadResult] = field(default_factory=list)
    comparisons: list[ComparisonResult] = field(default_factory=list)
    real: list[RealResult] = field(default_factory=list)

    def all_series(self) -> list[tuple[str, str, Series]]:
        """Each with the name of its row and its contender."""
        found = [(row.name, *item) for row in self.workloads for item in row.series.items()]
        found += [(row.name, *item) for row in self.real for item in row.series.items()]
        for row in self.comparisons:
            found += [(row.name, row.engine, series) for series in row.series.values()]
        return found


def metadata_row(scale: ComparisonResult, pages: int) -> ComparisonResult:
    runs = scale.series["subject"].runs
    size = runs[-1].stats.get("metadata_bytes") if runs else None
    figure = size / pages if isinstance(size, int) else None
    title = "Ten times the size: bytes of metadata for a page"
    return ComparisonResult("metadata", title, scale.engine, METADATA_BYTES_A_PAGE, figure, {})
