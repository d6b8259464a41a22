"""The real programs, each at a small size and a full one. Memory is in MiB."""

from __future__ import annotations

from dataclasses import dataclass

PYTHON = "/usr/bin/python3"  # Debian's, for which its NumPy is built


@dataclass(frozen=True)
class Scale:
    """With a cap, the program must die under it without the library and live with it. Without
    one, the library must cut its peak RSS to a third."""

    size: int
    lorm: int
    cap: int = 0


@dataclass(frozen=True)
class Program:
    """`command` is for bash, with $size, $input and the files of this directory in $here."""

    needs: str  # a command that succeeds if the program is installed
    command: str
    small: Scale
    full: Scale
    input_megabytes: float = 0  # of text, for each unit of size
    engines: str = ""  # fewer than usual, for a slow program


PROGRAMS = {
    "sort": Program(
        "sort --version",
        "sort -S 1G $input | cksum",
        Scale(13, 24, 32),
        Scale(130, 160, 192),
        input_megabytes=1,
    ),
    "dd": Program(
        "dd --version",
        "dd if=$input bs=${size}M status=none | cksum",
        Scale(48, 16, 28),
        Scale(400, 96, 128),
        input_megabytes=1.05,
    ),
    "numpy": Program(
        f"{PYTHON} -c 'import numpy'",
        f"{PYTHON} $here/arrays.py $size",
        Scale(48, 32, 80),
        Scale(380, 192, 256),
    ),
    "xz": Program(
        "xz --version",
        "seq $size | xz -9 | cksum",
        Scale(400_000, 16, 24),
        Scale(4_500_000, 224, 256),
    ),
    "python": Program(
        f"{PYTHON} -V", f"{PYTHON} $here/tuples.py $size", Scale(500_000, 20), Scale(2_000_000, 96)
    ),
    "python-workers": Program(
        f"{PYTHON} -V", f"{PYTHON} $here/workers.py $size", Scale(100, 16), Scale(600, 96)
    ),
    "sqlite3": Program("sqlite3 -version", "sh $here/table.sh $size", Scale(80, 16), Scale(500, 96)),
    "perl": Program(
        "perl -v", "perl $here/records.pl $size", Scale(200_000, 16), Scale(1_000_000, 96)
    ),
    "gawk": Program(
        "gawk -V", "gawk -f $here/lines.awk $size", Scale(250_000, 16), Scale(1_500_000, 96)
    ),
    "node-buffers": Program(
        "node -v", "node $here/buffers.js $size", Scale(240, 32), Scale(1000, 128)
    ),
    "node-objects": Program(
        "node -v", "node $here/objects.js $size", Scale(300_000, 64), Scale(800_000, 160)
    ),
    "java": Program(
        "javac -version", "java -Xmx1g $here/Rows.java $size", Scale(250, 64), Scale(600, 160)
    ),
    "redis": Program(
        "redis-server -v && redis-cli -v",
        "bash $here/snapshot.sh $size",
        Scale(90, 16),
        Scale(500, 96),
    ),
    "g++": Program(
        "g++ --version",
        "awk -f $here/tables.awk $size | g++ -S -o - -x c++ - | cksum",
        Scale(320, 52),
        Scale(1000, 160),
    ),
    "zstd": Program(
        "zstd -V",
        "zstd -T2 -3 --long=27 -c <$input | cksum",
        Scale(100, 24),
        Scale(400, 32),
        input_megabytes=1,
    ),
    "git": Program(
        "git --version", "bash $here/repack.sh $input", Scale(4, 16), Scale(24, 96), input_megabytes=1
    ),
    "imagemagick": Program(
        "convert-im6 -version",
        "convert-im6 -size ${size}x$size gradient:red-blue -flop -gamma 1.2 -scale 50% ppm:- | cksum",
        Scale(2800, 16),
        Scale(3800, 48),  # beyond 256 MiB, Debian has it map a file of its own
    ),
    "php": Program(
        "php -r 'imagecreatetruecolor(1, 1);'",
        "php -d memory_limit=-1 $here/canvas.php $size",
        Scale(6000, 16),
        Scale(12000, 96),
    ),
    "fortran": Program(
        "gfortran --version",
        "gfortran -O1 -DLAYERS=$size $here/layers.F90 -o layers && ./layers",
        Scale(56, 16, 40),
        Scale(400, 96, 192),
    ),
    "pandoc": Program(
        "pandoc --version",
        "awk -f $here/chapters.awk $size | pandoc -f html -t markdown | cksum",
        Scale(700, 28, 40),
        Scale(3000, 128, 160),
        engines="uffd,docker,docker-old",
    ),
    "rustc": Program(
        "/usr/bin/rustc --version",  # Debian's, which any user can reach
        "awk -f $here/records.awk $size >lib.rs && /usr/bin/rustc --crate-type=lib --emit=mir lib.rs"
        " && cksum lib.mir",
        Scale(100, 28, 48),
        Scale(2000, 256, 288),
        engines="uffd,docker",
    ),
    "R": Program(
        "Rscript --version",
        "Rscript --default-packages=base $here/columns.R $size",
        Scale(40, 36),
        Scale(250, 160),
    ),
    "samtools": Program(
        "samtools --version",
        "awk -f $here/reads.awk $size | samtools sort -m 2G --no-PG -O sam | cksum",
        Scale(45_000, 16),
        Scale(300_000, 96),
    ),
}
