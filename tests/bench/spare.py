"""What `userswap run` costs with memory to spare, when no process should wake."""

from __future__ import annotations

from pathlib import Path

from rows import AUTOMATIC, Comparison, Job, Plan

LIBLTDL = Path("/usr/share/libtool")  # the sources that Debian's libltdl-dev installs

SHORT_PROCESSES = """
echo 'int f(int x) { return x * x; }' >f.c
seq 2000 >numbers
for i in $(seq "$0"); do
    gcc -c f.c
    grep -c 7 numbers
    sort -r numbers -o sorted
    /usr/bin/python3 -c pass
done
"""

CONFIGURE = f"""
cp -pLR {LIBLTDL} source && cp -pLR {LIBLTDL}/build-aux . && mkdir objects && cd objects
../source/configure --enable-ltdl-convenience >log 2>&1
make ACLOCAL=: AUTOCONF=: AUTOMAKE=: AUTOHEADER=: >>log 2>&1
ar t .libs/libltdlc.a
"""

LOOPS = {
    "pairs": "one small block",
    "mixed": "small blocks of mixed sizes",
    "threads": "those on two threads",
    "large": "one block of 1 MiB",
    "steps": "realloc in steps of 8 bytes",
}


def row(name: str, title: str, at_most: float, base: Job) -> Comparison:
    subject = Job(AUTOMATIC, base.command, files=base.files, phase=base.phase)
    return Comparison(f"spare-{name}", f"Asleep, against native: {title}", base, subject, at_most)


def comparisons(plan: Plan) -> list[Comparison]:
    def script(text: str) -> Job:
        return Job("native", ("sh", "-ec", text, str(plan.scaled(40))))

    def loop(name: str) -> Job:
        program = plan.patterns.with_name("allocations")
        command = (str(program), str(plan.scaled(10_000)), name)
        return Job("native", command, files=(program,), phase="work")

    return [
        row("script", "a script of short processes", 1.08, script(SHORT_PROCESSES)),
        row("configure", "configure and make of libltdl", 1.03, script(CONFIGURE)),
        *(
            row(each.name, each.title, 1.03, Job("native", each.command, files=each.files))
            for each in plan.fitting()
        ),
        *(row(name, f"allocating {what}", 1.2, loop(name)) for name, what in LOOPS.items()),
    ]
