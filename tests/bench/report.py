"""The results as Markdown tables and as an SVG plot."""

from __future__ import annotations

import statistics
from html import escape

from real import SCATTERED, SWEEPING
from results import PROGRAMS_NEEDED, RealResult, Results, Series, WorkloadResult
from rows import BASELINE, CLOUD_BYTES_A_SECOND, ENGINES, OURS

PAGE_BYTES = 4096
LABELS = {
    "native": "No cap",
    **{name: name for name in OURS},
    "kernel": "Kernel swap",
    "zram": "zram",
    "filemap": "File mapping",
}
COLOURS = {
    "native": "#999999",
    **dict(zip(ENGINES, ("#0072b2", "#56b4e9", "#a6d8f4", "#009e73", "#7fceb9"))),
    **{BASELINE + name: "#555555" for name in ENGINES},
    "kernel": "#d55e00",
    "zram": "#cc79a7",
    "filemap": "#e69f00",
}


def table(header: list[str], lines: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *lines)]
    lines = [header, ["-" * width for width in widths], *lines]
    return "".join(f"| {' | '.join(map(str.ljust, line, widths))} |\n" for line in lines)


def time_text(series: Series) -> str:
    if not series.runs:
        return "-"
    if series.ending == "timed out":
        return f"over {series.runs[-1].seconds:.0f} s"
    return series.ending if series.median_seconds is None else f"{series.median_seconds:.2f} s"


def speedup_text(speedup: float | None, needed: float | None) -> str:
    if speedup is None:
        return "-"
    if needed is None:
        return f"{speedup:.2f}x"
    return f"{speedup:.2f}x ({'meets' if speedup >= needed else 'MISSES'} {needed:g}x)"


def against(row: WorkloadResult, engine: str, rival: str) -> str:
    ours = row.seconds(engine)
    theirs = row.series[rival]
    if ours and theirs.ending == "timed out":
        return f"over {theirs.runs[-1].seconds / ours:.1f}x"
    needed = row.needed.get(engine) if rival == "kernel" else None
    if (engine, rival) == (ENGINES[0], "filemap"):
        needed = 1
    return speedup_text(row.speedup(engine, rival), needed)


def workload_tables(rows: list[WorkloadResult]) -> list[str]:
    names = list(rows[0].series)
    times = [[row.title, *map(time_text, row.series.values())] for row in rows]
    parts = [table(["Workload", *(LABELS[name] for name in names)], times)]
    pairs = [(e, r) for r in ("kernel", "filemap") for e in OURS if {e, r} <= set(names)]
    pairs += [(e, BASELINE + e) for e in ENGINES if {e, BASELINE + e} <= set(names)]
    lines = [[row.title, *(against(row, *pair) for pair in pairs)] for row in rows]
    programs = [row for row in rows if row.is_program]
    if programs:
        lines.append(["Programs, geometric mean", *(mean_text(programs, *pair) for pair in pairs)])
    if pairs:
        parts.append(
            table(["Speed", *(f"{e} against {LABELS[r].lower()}" for e, r in pairs)], lines)
        )
    return parts


def mean_text(programs: list[WorkloadResult], engine: str, rival: str) -> str:
    speedups = [speedup for row in programs if (speedup := row.speedup(engine, rival))]
    if len(speedups) < len(programs):
        return "-"
    needed = PROGRAMS_NEEDED if (engine, rival) == (ENGINES[0], "kernel") else None
    return speedup_text(statistics.geometric_mean(speedups), needed)


def real_time_text(row: RealResult, contender: str, cloud_disk: bool) -> str:
    series, cost = row.series.get(contender, Series()), row.cost(contender)
    if not cost or not row.unit:
        return time_text(series)
    rate = f"{1 / cost:,.0f} {row.unit}/s"
    if row.unit == "pages" and cloud_disk and contender != "native":
        rate = f"{PAGE_BYTES / cost / CLOUD_BYTES_A_SECOND:.0%} of the disk's limit"
    return f"{rate} ({statistics.median(run.whole_seconds for run in series.runs):.1f} s in all)"


def read_text(row: RealResult, contender: str) -> str:
    size, kernels = row.bytes_read(contender), row.bytes_read("kernel")
    if size is None:
        return "-"
    is_comparable = kernels and contender in OURS
    return f"{size / 2**20:,.0f} MiB" + (f" ({size / kernels:.1f}x)" if is_comparable else "")


def real_label(row: RealResult) -> str:
    return f"{row.title}, {row.percent}%"


def ratio_text(row: RealResult, slower: str, faster: str) -> str:
    series, seconds = row.series.get(slower, Series()), row.cost(faster)
    if series.ending == "timed out" and seconds and not row.unit:
        return f"over {series.runs[-1].seconds / seconds:.1f}x"
    needed = row.needed if slower == "kernel" and faster in ENGINES else None
    return speedup_text(row.ratio(slower, faster), needed)


def ratio_table(title: str, rows: list[RealResult], pairs: dict[str, tuple[str, str]]) -> str:
    """A column for each pair of contenders, and the mean of each kind of job at each cap."""
    lines = []
    kinds: dict[str, list[RealResult]] = {}
    for row in rows:
        lines.append([real_label(row), *(ratio_text(row, *pair) for pair in pairs.values())])
        for kind, names in ("Scattered", SCATTERED), ("Sweeping", SWEEPING):
            if row.name.partition("@")[0] in names:
                kinds.setdefault(f"{kind} jobs, {row.percent}%", []).append(row)
    for kind, members in kinds.items():
        columns = [[row.ratio(*pair) or 0 for row in members] for pair in pairs.values()]
        means = [statistics.geometric_mean(each) if all(each) else None for each in columns]
        cells = [speedup_text(mean, None) for mean in means]
        lines.append([f"{kind}: geometric mean of {len(members)}", *cells])
    return table([title, *pairs], lines)


def real_tables(rows: list[RealResult], cloud_disk: bool) -> list[str]:
    names = [name for name in LABELS if any(name in row.series for row in rows)]
    labels = [LABELS[name] for name in names]
    times = [
        [real_label(row), f"{row.cap_mib} of {row.peak_mib}"]
        + [real_time_text(row, name, cloud_disk) for name in names]
        for row in rows
    ]
    parts = [table(["Job", "Cap and peak, MiB", *labels], times)]
    capped = [name for name in names if name != "native"]
    rivals = [name for name in capped if name != "kernel"]
    ratios = {
        "Slowdown against no cap": {name: (name, "native") for name in capped},
        "Speed against kernel swap": {name: ("kernel", name) for name in rivals},
        "Speed against the baseline": {name: (BASELINE + name, name) for name in capped},
    }
    for title, wanted in ratios.items():
        pairs = {LABELS[name]: pair for name, pair in wanted.items() if set(pair) <= set(names)}
        parts += [ratio_table(title, rows, pairs)] if pairs else []
    reads = [[real_label(row), *(read_text(row, name) for name in names)] for row in rows]
    return [*parts, table(["Read from disk (against kernel swap)", *labels], reads)]


def markdown(results: Results) -> str:
    cloud_disk = bool(results.settings["cloud_disk"])
    parts = real_tables(results.real, cloud_disk) if results.real else []
    parts += workload_tables(results.workloads) if results.workloads else []
    lines = []
    for row in results.comparisons:
        figure, verdict = "-", row.note or "not measured"
        if row.figure is not None:
            figure, verdict = f"{row.figure:.3f}", "met" if row.figure <= row.at_most else "MISSED"
        lines.append([row.title, row.engine, figure, f"{row.at_most:g}", verdict])
    if lines:
        parts.append(table(["Overhead", "Engine", "Measured", "At most", ""], lines))
    if results.disk:
        parts.append(
            f"Direct I/O: writes {results.disk['write_bytes_per_second'] / 2**20:.0f} MiB/s, "
            f"reads {results.disk['read_bytes_per_second'] / 2**20:.0f} MiB/s, "
            f"{results.disk['random_read_seconds'] * 1e6:.0f} us for a random 4 KiB read, "
            f"{results.disk['random_read_seconds_on_two_threads'] * 1e6:.0f} us on two threads.\n"
        )
    skipped = {
        f"Skipped {contender}: {series.runs[-1].detail}.\n"
        for _, contender, series in results.all_series()
        if series.ending == "skipped"
    }
    return "\n".join(parts + sorted(skipped))


def svg_text(x: float, y: float, text: str, anchor: str = "start") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{escape(text)}</text>'


def svg_bar(x: float, y: float, width: float, contender: str) -> str:
    return f'<rect x="{x}" y="{y}" width="{width:.1f}" height="11" fill="{COLOURS[contender]}"/>'


def svg(rows: list[WorkloadResult]) -> str:
    """A group of bars for each workload, all on one scale of seconds."""
    left, span = 170, 520
    longest = max((row.seconds(name) or 0 for row in rows for name in row.series), default=0) or 1
    shapes = [svg_text(10, 20, "Median time; shorter is better")]
    for index, name in enumerate(rows[0].series):
        x, y = left + index % 4 * 145, 32 + index // 4 * 16
        shapes += [svg_bar(x, y, 11, name), svg_text(x + 16, y + 10, LABELS[name])]
    y += 28
    for row in rows:
        shapes.append(svg_text(left - 10, y + 4 + 7 * len(row.series), row.title, "end"))
        for name, series in row.series.items():
            width = span * (series.median_seconds or 0) / longest
            label = time_text(series) if width else f"{LABELS[name]}: {time_text(series)}"
            shapes += [svg_bar(left, y, width, name), svg_text(left + width + 4, y + 10, label)]
            y += 14
        y += 12
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="760" height="{y}" '
        'font-family="sans-serif" font-size="12">\n'
        '<rect width="100%" height="100%" fill="white"/>\n' + "\n".join(shapes) + "\n</svg>\n"
    )
