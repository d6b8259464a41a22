"""Runs a real program without the library and on each engine, and compares output and memory.

Exits 77 if nothing failed but this machine could not provide the cap or an engine.
"""

from __future__ import annotations

import argparse
import json
import random
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

from catalog import PROGRAMS, Program, Scale

HERE = Path(__file__).resolve().parent
MIB = 1 << 20
EXIT_SKIP = 77
KILLED = ("exit 137", "signal 9")


@dataclass(frozen=True)
class Outcome:
    ending: str
    output: str
    errors: str
    seconds: float
    peak_rss: int


@dataclass(frozen=True)
class Trial:
    launch: str
    program: Program
    scale: Scale
    scratch: Path
    timeout: int
    skipped: list[str] = field(default_factory=list)

    def run(self, label: str, flags: list[str]) -> Outcome | None:
        """Returns None if this machine cannot provide what the flags ask for."""
        report = self.scratch / "report.json"
        report.unlink(missing_ok=True)
        names = f"size={self.scale.size} here=$TEST_FILES/{HERE.name} input=$TEST_FILES/input"
        command = [self.launch, f"--timeout={self.timeout}", f"--report={report}"]
        command += [f"--file={HERE}", f"--file={self.scratch / 'input'}", *flags]
        command += ["--env=LC_ALL=C", "--env=USERSWAP_THRASH_TIME=off"]
        command += ["--", "bash", "-o", "pipefail", "-c", f"{names}; {self.program.command}"]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode == EXIT_SKIP:
            print(f"{label:12} skipped: {(done.stdout + done.stderr).strip()}")
            self.skipped.append(label)
            return None
        if not report.exists():
            sys.exit(f"the launcher failed: {done.stdout}{done.stderr}")
        facts = json.loads(report.read_text())
        outcome = Outcome(
            facts["ending"], done.stdout, done.stderr, facts["seconds"], facts["peak_rss_bytes"]
        )
        print(
            f"{label:12} {outcome.seconds:6.1f} s {outcome.peak_rss / MIB:6.0f} MiB peak RSS,"
            f" {outcome.ending}",
            flush=True,
        )
        return outcome


def write_text(path: Path, size: int) -> None:
    """Distinct lines of 33 bytes, the same on every run."""
    generator = random.Random(1)
    with path.open("w", encoding="ascii") as file:
        for done in range(0, size, 33 << 15):
            lines = min(1 << 15, (size - done) // 33 + 1)
            file.write(generator.randbytes(16 * lines).hex("\n", 16) + "\n")


def faults_of(paged: Outcome, native: Outcome, scale: Scale, capped: bool) -> list[str]:
    faults = []
    if (paged.ending, paged.output, paged.errors) != (native.ending, native.output, native.errors):
        faults.append(f"expected:\n{native.output}{native.errors}got:\n{paged.output}{paged.errors}")
    if not scale.cap and paged.peak_rss * 3 > native.peak_rss:
        faults.append("the peak RSS is over a third of the usual one")
    if scale.cap and not capped and paged.peak_rss >= native.peak_rss:
        faults.append("the peak RSS is no lower than usual")
    return faults


def compare(trial: Trial, library: str, engines: list[str]) -> list[str]:
    native = trial.run("native", [])
    if not native or native.ending != "exit 0" or not native.output:
        return [f"it does not work without the library: {native}"]
    faults = []
    flags = [f"--library={library}", "--preload", f"--env=USERSWAP_LORM={trial.scale.lorm}M"]
    cap = f"--cap={trial.scale.cap}M"
    squeezed = trial.run("native, cap", [cap]) if trial.scale.cap else None
    if squeezed:
        flags.append(cap)
        if squeezed.ending not in KILLED:
            faults.append("the cap does not kill it without the library")
    for engine in engines:
        paged = trial.run(engine, [*flags, f"--engine={engine}"])
        if paged:
            found = faults_of(paged, native, trial.scale, squeezed is not None)
            faults += [f"{engine}: {fault}" for fault in found]
    return faults


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("launch", help="the test launcher")
    parser.add_argument("library")
    parser.add_argument("program", choices=PROGRAMS)
    parser.add_argument("--full", action="store_true", help="use the full size")
    parser.add_argument("--engines", help="as the launcher names them, with commas")
    parser.add_argument("--timeout", type=int, default=300, help="seconds for each run")
    options = parser.parse_args()
    program = PROGRAMS[options.program]
    if subprocess.run(program.needs, shell=True, capture_output=True, check=False).returncode:
        print(f"skipped: '{program.needs}' fails, so the program is not installed")
        return EXIT_SKIP
    scale = program.full if options.full else program.small
    usual = "uffd,mprotect,mprotect-old" + (",docker,docker-old" if scale.cap else "")
    engines = options.engines or program.engines or usual
    with tempfile.TemporaryDirectory() as scratch:
        write_text(Path(scratch, "input"), int(program.input_megabytes * scale.size * 1e6))
        trial = Trial(options.launch, program, scale, Path(scratch), options.timeout)
        faults = compare(trial, options.library, engines.split(","))
    for fault in faults:
        print(f"FAILED: {fault}")
    if faults:
        return 1
    return EXIT_SKIP if trial.skipped else 0


if __name__ == "__main__":
    sys.exit(main())
