"""objects.py DIRECTORY COUNT: writes object files like those of a large C++ program.

Each function has a section of its own, a long name, unwind data and a debug string, and calls
others near and far. One in eight is an inline function, of which several files have a copy.
"""

import random
import subprocess
import sys
from pathlib import Path

FUNCTIONS = 2000  # in each file


def name_of(unit: int, index: int) -> str:
    return f"_ZN7project9component{unit:05d}14implementation{index:05d}ERKSt6vectorIiSaIiEE"


def function(name: str, callees: list[str], is_inline: bool) -> str:
    kind = f'"axG",@progbits,{name},comdat\n.weak' if is_inline else '"ax",@progbits\n.globl'
    references = "".join(f".long {callee} - .\n" for callee in callees)
    return (
        f".section .text.{name},{kind} {name}\n"
        f"{name}:\n.cfi_startproc\n{references}.fill 32\n.cfi_endproc\n"
        f'.section .debug_str,"MS",@progbits,1\n1: .string "{name}"\n'
        f'.section .debug_info,"",@progbits\n.long 1b\n.quad {name}\n'
    )


def source(unit: int, units: int) -> str:
    generator = random.Random(unit)
    parts = [] if unit else [function("_start", [], False)]
    for index in range(FUNCTIONS):
        # Only to lower numbers: a long chain of calls overflows the stack of ld's collector.
        homes = unit, generator.randrange(units)
        callees = [name_of(home, generator.randint(0, index)) for home in homes]
        if index % 8 == 0:
            callees.append(name_of(units + generator.randrange(units // 8 + 1), index))
            parts.append(function(callees[-1], [], True))
        parts.append(function(name_of(unit, index), callees, False))
    return "".join(parts)


def main() -> None:
    directory, units = Path(sys.argv[1]), int(sys.argv[2])
    directory.mkdir()
    directory.chmod(0o755)
    for unit in range(units):
        path = directory / f"{unit:04d}.o"
        subprocess.run(["as", "-o", str(path)], input=source(unit, units), text=True, check=True)
        path.chmod(0o644)


if __name__ == "__main__":
    main()
