"""The userswap command and the settings, as a user meets them. The argument names one case."""

import json
import mmap
import os
import pty
import re
import select
import shutil
import signal
import struct
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

COMMAND = os.environ["TEST_COMMAND"]
LIBRARY = os.environ["TEST_LIBRARY"]
MIB = 1 << 20
FILL = ["dd", "if=/dev/zero", "of=/dev/null", "bs=32M", "count=1", "status=none"]
FILL_AND_DIE = [sys.executable, "-Sc", "import os; b = os.urandom(32 << 20); os.kill(os.getpid(), 9)"]
WAYS = (["run"], ["run", "--stats"])  # the first becomes the program, the second waits for it

Result = subprocess.CompletedProcess[str]


def call(words: list[str], status: int = 0, **env: str) -> Result:
    result = subprocess.run(words, env=os.environ | env, capture_output=True, text=True,
                            errors="replace", check=False, stdin=subprocess.DEVNULL)
    assert result.returncode == status, result
    return result


def userswap(*words: str, status: int = 0, **env: str) -> Result:
    return call([COMMAND, *words], status, **env)


def preloaded(words: list[str], status: int = 0, **env: str) -> Result:
    return call(words, status, LD_PRELOAD=LIBRARY, **env)


def expect(pattern: str, text: str) -> re.Match[str]:
    match = re.search(pattern, text)
    assert match, f"no {pattern!r} in {text!r}"
    return match


def load(path: str | Path) -> Any:
    return json.loads(Path(path).read_text(encoding="utf-8"))


def make_program(name: str, content: bytes, mode: int = 0o755) -> str:
    Path(name).write_bytes(content)
    os.chmod(name, mode)
    return "./" + name


def until(condition: Callable[[], bool]) -> None:
    while not condition():  # the launcher has the time limit
        time.sleep(0.01)


def state_of(pid: int) -> str:
    try:
        return Path(f"/proc/{pid}/stat").read_text(encoding="utf-8").rpartition(") ")[2][0]
    except (FileNotFoundError, ProcessLookupError):
        return "Z"


def conventions() -> None:
    overview = userswap("--help").stdout
    names = re.findall(r"^  ([a-z]+)  ", overview, re.M)
    assert {"run", "stat", "set", "doctor", "simulate", "report"} <= set(names)
    manual = userswap("manual").stdout
    for name in names:
        text = userswap(name, "--help").stdout
        assert "Examples:" in text and "\033" not in text, name
        expect(r"^userswap \d+\.\d+\.\d+\n$", userswap(name, "--version").stdout)
        for flag in set(re.findall(r"^  (?:-., )?(--[a-z-]+)", text, re.M)):
            assert flag.replace("-", "\\-") in manual.replace("\\&", ""), flag
    expect("did you mean 'doctor'", userswap("docter", status=2).stderr)
    mistake = userswap("run", "--lrom", "8M", "true", status=125)
    assert "did you mean '--lorm'" in mistake.stderr and not mistake.stdout
    expect("needs a value", userswap("run", "--lorm", status=125).stderr)
    expect("program to run", userswap("run", status=125).stderr)
    expect("cannot write", call(["sh", "-c", '"$0" --help >/dev/full', COMMAND], 1).stderr)


def settings_are_documented() -> None:
    page = Path(os.environ["TEST_FILES"], "settings.md").read_text(encoding="utf-8")
    variables = re.findall(r"\((USERSWAP_\w+)\)", userswap("run", "--help").stdout)
    assert len(variables) >= 14
    for variable in variables:
        assert f"`{variable}`" in page, variable
    preloaded(["true"], USERSWAP_STATS="keys.json")
    for key in load("keys.json"):
        assert f"`{key}`" in page, key


def completion() -> None:
    Path("script").write_text(userswap("completion").stdout, encoding="utf-8")

    def offers(*words: str) -> list[str]:
        driver = '. ./script; COMP_WORDS=("$0" "$@"); COMP_CWORD=$#; _userswap; echo ${COMPREPLY[@]}'
        return call(["bash", "-c", driver, "userswap", *words]).stdout.split()

    assert offers("do") == ["doctor"]
    assert offers("run", "--max") == ["--max-swap"]
    assert offers("run", "--lorm", "8M", "--engine", "") == ["auto", "uffd", "mprotect"]
    assert offers("run", "--policy", "=", "s3") == ["s3fifo"]
    assert "sleep" in offers("run", "--stats", "slee")
    assert offers("run", "sort", "--lo") == []


def environment() -> None:
    def seen(name: str, *flags: str, **env: str) -> str:
        return userswap("run", *flags, "printenv", name, status=0, **env).stdout.strip()

    assert seen("USERSWAP_LORM") == "auto"
    assert seen("USERSWAP_LORM", USERSWAP_LORM="9M") == "9M"
    assert seen("USERSWAP_LORM", "--lorm=8 MB", "--", USERSWAP_LORM="nonsense") == "8 MB"
    assert seen("USERSWAP_MAX_SWAP", "--max-swap", "1G") == "1G"
    assert seen("USERSWAP_LOG", "--log", "log") == os.getcwd() + "/log"
    expect(r"^/.*/libuserswap\.so[.\d]*:libm\.so\.6$", seen("LD_PRELOAD", LD_PRELOAD="libm.so.6"))
    assert userswap("run", "echo", "--help", "--", "").stdout == "--help -- \n"


def bad_settings() -> None:
    for name, value in [("LORM", "lots"), ("ENGINE", "fast"), ("POLICY", "opt\n"), ("SMALL", "-1")]:
        variable = "USERSWAP_" + name
        result = preloaded(["echo", "ran"], 125, **{variable: value})
        expect(f"^userswap: {variable}: bad value '{value.strip()}.*; expected .*\n$", result.stderr)
        assert not result.stdout
        flag = "--" + name.lower()
        expect(f"^userswap: {flag}: bad value", userswap("run", flag, value, "true", status=125).stderr)
    expect("too long", preloaded(["true"], 125, USERSWAP_LORM="1" * 100000).stderr)
    expect("missing: No such file", userswap("run", "--dir", "missing", "true", status=125).stderr)
    expect("statistics", userswap("run", "--stats=missing/x", "true", status=125).stderr)
    for flag in ["--trace", "--log"]:
        for path, why in [("missing/x", "No such file"), ("missing/%p", "No such"), (".", "directory")]:
            expect(why, userswap("run", flag, path, "true", status=125).stderr)
    Path("old.trace").write_text("1 2 3", encoding="utf-8")
    userswap("run", "--trace", "old.trace", "--log", "/dev/null", "true")
    expect("no references", userswap("simulate", "old.trace", status=1).stderr)
    expect("^[^\n]*USERSWAP_LROM; did you mean USERSWAP_LORM.\n$",
           userswap("run", "true", USERSWAP_LROM="8M").stderr)
    expect("only 256 bytes.*suffix", preloaded(["true"], USERSWAP_LORM="256").stderr)
    assert not preloaded(FILL, USERSWAP_LORM="8m", USERSWAP_ENGINE="", USERSWAP_IO="CACHED").stderr


def statuses() -> None:
    for way in WAYS:
        userswap(*way, "sh", "-c", "exit 42", status=42)
        userswap(*way, "sh", "-c", "kill -SEGV $$", status=-signal.SIGSEGV)
        userswap(*way, "no-such-program", status=127)
        userswap(*way, make_program("plain", b"exit 0\n", 0o644), status=126)
        userswap(*way, "/", status=126)
        userswap(*way, make_program("bare", b"exit 3\n"), status=3)
        userswap(*way, make_program("orphan", b"#!/no/such/shell\n"), status=127)
        from_windows = make_program("crlf", b"#!/bin/sh\r\n")
        expect("Unix line endings", userswap(*way, from_windows, status=127).stderr)


def refusals() -> None:
    true = Path(shutil.which("true") or "").read_bytes()
    static = os.environ["TEST_FILES"] + "/static_program"
    for program, why in [
        (static, "statically linked"),
        (make_program("script", f"#!{static} -x\n".encode()), "statically linked"),
        (make_program("via-env", f"#!/usr/bin/env {static}\n".encode()), "statically linked"),
        (make_program("suid", true, 0o4755), "set-uid"),
        (make_program("riscv", true[:18] + struct.pack("<H", 243) + true[20:]), "architecture"),
        (make_program("i386", true[:4] + b"\1" + true[5:]), "architecture"),
        (make_program("musl", true.replace(b"ld-linux-", b"ld-musl--")), "C library"),
        (make_program("cut", true[:100]), "damaged"),
    ]:
        expect(why, userswap("run", program, status=125).stderr)
    loader = re.search(rb"/[\w/]+/ld-linux-[-\w.]+", true)
    assert loader
    userswap("run", loader[0].decode(), make_program("fine", true))


def awkward_place() -> None:
    os.mkdir("a b")
    command = shutil.copy(COMMAND, "a b")
    expect("cannot find libuserswap", call([command, "run", "true"], 125).stderr)
    shutil.copy(LIBRARY, "a b/libuserswap.so.0")
    maps = call([command, "run", "cat", "/proc/self/maps"], LD_LIBRARY_PATH="")
    assert "a b/libuserswap" in maps.stdout and not maps.stderr


def signals() -> None:
    script = "trap 'echo got' USR1; trap 'exit 7' TERM; echo $$; while :; do sleep 0.02; done"
    for way in WAYS:
        for ending, status in [(signal.SIGTERM, 7), (signal.SIGHUP, -1), (signal.SIGKILL, -9)]:
            with subprocess.Popen([COMMAND, *way, "sh", "-c", script], stdout=subprocess.PIPE) as job:
                assert job.stdout
                program = int(job.stdout.readline())
                job.send_signal(signal.SIGUSR1)
                assert job.stdout.readline() == b"got\n"
                job.send_signal(ending)
                assert job.wait() == status
                until(lambda: state_of(program) == "Z")
    show = ["grep", "-E", "^Sig(Ign|Blk)", "/proc/self/status"]
    odd = ["env", "--ignore-signal=CHLD,HUP", "--block-signal=USR2"]
    for way in WAYS:
        assert call([*odd, COMMAND, *way, *show]).stdout == call(odd + show).stdout


class Terminal:
    def __init__(self, words: list[str], **env: str) -> None:
        self.pid, self.fd = pty.fork()
        if self.pid == 0:
            os.execvpe(words[0], words, os.environ | env)

    def answer(self, keys: str, pattern: str) -> str:
        os.write(self.fd, keys.encode())
        screen = ""
        while not re.search(pattern, screen):
            assert select.select([self.fd], [], [], 20)[0], f"no {pattern!r} in {screen!r}"
            screen += os.read(self.fd, 4096).decode()
        return screen


def terminal() -> None:
    make_program("job", b"#!/bin/sh\ntrap 'echo interrupted' INT\ntest -t 0 -a -t 1 && echo ready\n"
                 b'while [ "$line" != end ]; do read line && echo "read $line"; done\nexit 5\n')
    shell = Terminal(["bash", "--norc", "-i"], PS1="prompt>", TERM="dumb", HISTFILE="")
    shell.answer("", "prompt>")
    for way in WAYS:
        shell.answer(f"{COMMAND} {' '.join(way)} ./job\n", "ready")
        screen = shell.answer("\3", "interrupted") + shell.answer("one\n", "read one")
        assert screen.count("interrupted") == 1
        shell.answer("\32", "(?s)Stopped.*prompt>")
        shell.answer("fg\n", "job")
        shell.answer("end\n", "(?s)read end.*prompt>")
        shell.answer("echo status $?\n", "(?s)status 5.*prompt>")
    assert "\033[1m" in Terminal([COMMAND, "--help"], TERM="xterm", NO_COLOR="").answer("", "Examples")
    assert "\033" not in Terminal([COMMAND, "-h"], TERM="xterm", NO_COLOR="1").answer("", "Examples")


def check_figures(figures: Any) -> None:
    assert figures["version"] == 1 and figures["policy"] == "fifo"
    assert figures["engine"] == os.environ["USERSWAP_ENGINE"]
    assert figures["lorm_bytes"] == 8 * MIB and figures["over_limit_bytes"] == 0
    assert 2 * MIB < figures["peak_resident_bytes"] <= 8 * MIB
    assert figures["peak_resident_bytes"] < figures["peak_rss_bytes"] < 32 * MIB
    assert figures["unmanaged_bytes"] > 0 and figures["peak_managed_bytes"] >= 32 * MIB
    assert figures["faults"] > 0 and figures["stall_ns"] > 0 and figures["evictions"] >= 6144
    assert {"managed_bytes", "swap_read_bytes", "swap_write_bytes"} <= figures.keys()


def library_stats() -> None:
    # dd closes stderr before it exits.
    expect(r"dd \(pid \d+\).*\n  peak resident .* of a LORM of 8.0 MiB",
           preloaded(FILL, USERSWAP_LORM="8M", USERSWAP_STATS="1").stderr)
    expect("no memory was managed", preloaded(["true"], USERSWAP_STATS="1").stderr)
    os.symlink(shutil.which("dd") or "", b'd"\\\n\xff')
    preloaded([os.fsdecode(b'./d"\\\n\xff'), *FILL[1:]], USERSWAP_LORM="8M", USERSWAP_STATS="own.%p")
    (path,) = Path().glob("own.*")
    check_figures(load(path))
    assert path.suffix == f".{load(path)['pid']}" and load(path)["program"] == 'd"\\\n\ufffd'
    wrapped = ["bash", "-c", "sleep 0.05; " + " ".join(FILL) + "; true"]
    preloaded(wrapped, USERSWAP_LORM="8M", USERSWAP_STATS="inner.json")
    check_figures(load("inner.json"))
    expect("cannot write statistics", preloaded(["bash", "-c", ":"], USERSWAP_STATS="no/x").stderr)


def run_stats() -> None:
    summary = userswap("run", "--lorm", "8M", "--stats", *FILL_AND_DIE, status=-9).stderr
    expect(r"peak resident +[\d.]+ MiB of a LORM of 8.0 MiB", summary)
    expect(r"not managed +[\d.]+ MiB(.|\n)*stalled(.|\n)*signal 9", summary)
    assert float(expect(r"swapped +([\d.]+) MiB out", summary)[1]) >= 24
    assert userswap("run", "--lorm", "8M", "--stats", *FILL).stderr.count("userswap:") == 1
    userswap("run", "--lorm", "8M", "--stats", "out.json", *FILL)
    check_figures(load("out.json"))

    twice = ["--lorm", "8M", "--scope", "tree", "sh", "-c", '"$@"; "$@"; :', "sh", *FILL]
    expect(r"2 processes, sharing the LORM:\n.*\n +\d+ dd .*\n +\d+ dd ",
           userswap("run", "--stats", *twice).stderr)
    userswap("run", "--stats=tree.json", *twice)
    total = load("tree.json")
    assert len(total["members"]) == 2 and total["peak_resident_bytes"] <= 8 * MIB
    assert total["evictions"] == sum(member["evictions"] for member in total["members"])


def compression_is_shown() -> None:
    # The random bytes must go to the disk, and the pauses let its speed be taken.
    code = ("import os, time; b = [b'%16d' % i * 4 for i in range(100000)]\n"
            "for i in range(6): b.append(os.urandom(4 << 20)); time.sleep(0.05)\n"
            "os.write(1, b'%d\\n' % os.getpid()); os.read(0, 1)")
    words = [COMMAND, "run", "--lorm", "8M", "--compress", "on", "--trace", "job.trace",
             "--stats=job.json", sys.executable, "-Sc", code]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as job:
        assert job.stdout
        pid = str(int(job.stdout.readline()))
        usual = userswap("stat", pid).stdout.splitlines()
        titles, row = (line.split() for line in userswap("stat", "--store", pid).stdout.splitlines())
        live = json.loads(userswap("stat", "--json", pid).stdout)
        expect("compr/s", userswap("stat", "--store", pid, "10ms", "2").stdout)
    assert " ".join(usual[0].split()) == ("pid lorm managed resident wset active inactive free "
                                          "faults evicted in out stall program")
    assert len(usual[1].split()) == 14 and len(titles) == len(row)
    cells = dict(zip(titles, row))
    ratio = live["compressed_from_bytes"] / live["compressed_to_bytes"]
    assert ratio > 2 and abs(float(cells["ratio"]) / ratio - 1) < 0.1, (cells, live)
    expect(r"^[\d.]+[KM] [\d.]+[KMG]$", f"{cells['pool']} {cells['disk/s']}")

    final, page = load("job.json"), userswap("report", "job.trace", "-o", "-").stdout
    ratio = final["compressed_from_bytes"] / final["compressed_to_bytes"]
    assert abs(float(expect(r"Compressed</dt><dd>[^<]* at ([\d.]+) to 1", page)[1]) / ratio - 1) < 0.1
    for title, key in [("Pool, at most", "peak_pool_bytes"),
                       ("Disk, at best", "peak_disk_bytes_per_second")]:
        number, unit = expect(title + r"</dt><dd>([\d.]+) ([KMG])iB", page).groups()
        assert abs(float(number) * 1024 ** " KMG".index(unit) / final[key] - 1) < 0.1, key
    userswap("run", "--lorm", "8M", "--compress", "off", "--trace", "plain.trace", *FILL)
    expect("Compressed</dt><dd>nothing", userswap("report", "plain.trace", "-o", "-").stdout)


def diagnosis(status: int = 0, **env: str) -> str:
    """The doctor's findings, each on one line with its fix."""
    return re.sub(r"\s+ ", " ", userswap("doctor", status=status, **env).stdout)


def doctor() -> None:
    report = userswap("doctor", "sort").stdout
    for topic in ["mprotect engine", "guard", "swap directory", "memory limit", "program"]:
        expect(f"(?m)^ok +{topic}", report)
    for topic in ["uffd engine", "huge pages", "direct I/O", "room", "disk speed", "vm.max_map"]:
        expect(f"(?m)^(ok|warn) +{topic}", report)
    assert not os.listdir()
    ratio = expect(r"ok compression on; a heap-like page shrinks ([\d.]+) to 1 in [\d.]+ .s, and "
                   r"expands in .*On this disk, auto would", diagnosis(USERSWAP_COMPRESS="on"))[1]
    assert 2 < float(ratio) < 8
    static = os.environ["TEST_FILES"] + "/static_program"
    report = userswap("doctor", static, status=1, USERSWAP_DIR="missing").stdout
    expect(r"(?s)FAIL +swap directory.*No\s+such.*FAIL +program.*statically", report)
    assert len(re.findall("(?m)^(FAIL|warn)", report)) == report.count(" fix: ")
    expect("FAIL +settings", userswap("doctor", status=1, USERSWAP_MODE="slow").stdout)
    # The probe is real: it fails where nothing is paging.
    expect("stayed resident", userswap("doctor", "--self-test", "paging", status=1).stderr)


def doctor_in_container() -> None:
    report = userswap("doctor", USERSWAP_DIR=".").stdout
    expect(r"(?s)warn +uffd engine.*fix: allow userfaultfd.*ok +mprotect engine", report)
    expect(r"warn +swap directory[^:]*in\s+RAM", report)
    expect(r"memory limit +192.0 MiB", report)
    expect("pool in memory alone will serve", diagnosis(USERSWAP_DIR="."))


def doctor_without_a_disk() -> None:
    report = diagnosis()
    expect("ok mprotect engine", report)
    expect("warn swap directory.*\n(.*\n)*ok compression auto;.*pool in memory alone will serve", report)
    expect("FAIL swap directory.*\nwarn compression off;.*fix: unset USERSWAP_COMPRESS",
           diagnosis(1, USERSWAP_COMPRESS="off"))


def doctor_on_mappings() -> None:
    def finding(**env: str) -> str:
        return expect("(?m)^(ok|warn) scattered pages .*", diagnosis(**env))[0]

    try:
        mmap.mmap(-1, 4096, mmap.MAP_PRIVATE).madvise(102)  # MADV_GUARD_INSTALL
    except OSError:
        pass
    else:
        expect("^ok .*guard markers work", finding())
        return
    usual = finding()
    number, unit = expect(r"markers do not work.*allows about ([\d.]+) ([KMGT])iB", usual).groups()
    mappings = int(Path("/proc/sys/vm/max_map_count").read_text(encoding="utf-8"))
    assert 0.3 < float(number) * 1024 ** " KMGT".index(unit) / 4096 / mappings < 0.5
    if "covers the memory limit" in usual:
        return
    expect("^warn .*automatic LORM lends.*fix: .*6.13.*userfaultfd.*vm.max_map_count", usual)
    expect("not lent.*PAGE_CACHE is off", finding(USERSWAP_PAGE_CACHE="off"))
    expect("not lent.*LORM is fixed", finding(USERSWAP_LORM="1G"))


def doctor_on_programs() -> None:
    flags = {"node": ("--max-old-space-size=", "NODE_OPTIONS"), "java": ("-Xmx", "JAVA_TOOL_OPTIONS")}
    for name, (flag, variable) in flags.items():
        runtime = make_program(name, Path("/bin/true").read_bytes())
        script = make_program("script", f"#!{runtime}\n".encode())
        expect(rf"(?s)warn +heap size +{name} .*192.0 MiB.*fix:.*{flag}.*{variable}",
               userswap("doctor", script).stdout)
    assert "heap size" not in userswap("doctor", "./java", JAVA_TOOL_OPTIONS="-Xmx1g").stdout
    grid = os.environ["TEST_FILES"] + "/statics_test"
    size = "48.[01]" if os.uname().machine == "aarch64" else "48.0"
    expect(rf"ok +static data +{size} MiB, paged", userswap("doctor", grid).stdout)
    expect(rf"warn +static data +{size} MiB cannot be paged: USERSWAP_MAX_SWAP",
           userswap("doctor", grid, USERSWAP_MAX_SWAP="32M").stdout)


def reservation_is_not_managed() -> None:
    code = "import mmap; r = mmap.mmap(-1, 1 << 40, mmap.MAP_PRIVATE, 0); b = b'x' * (32 << 20)"
    summary = userswap("run", "--lorm", "8M", "--stats", sys.executable, "-Sc", code).stderr
    expect(r"\n  managed +3\d\.\d MiB at most, in 1.0 TiB of address space\n", summary)


globals()[sys.argv[1]]()
