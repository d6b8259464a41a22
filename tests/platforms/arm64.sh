#!/bin/bash
# arm64.sh PAGE_SIZE ENGINE [sample]: real programs under a cap, with the release archive, and the
# tests. The engine is the one that this kernel must be found to allow.
# shellcheck source=tests/platforms/common.sh
source "$(dirname "$0")/common.sh"
only_in_a_guest
use_release
export LC_ALL=C TEST_EXECS=30

uname -srm
getconf GNU_LIBC_VERSION
says 0 "^$1\$" getconf PAGESIZE
says 0 "^ok +$2 engine" /build/tests/launch --timeout 300 -- userswap doctor

capped=(/build/tests/launch --timeout 600 --cap 40M)
probed=$2

# outgrows COMMAND...: the cap kills it, but with each engine it prints what it does without a cap.
# The engine that is left to the probe starts asleep, as it does for most users.
outgrows() {
    local expected engine
    expected=$("$@" | cksum)
    "${capped[@]}" --signal KILL -- "$@" >/dev/null
    for engine in $(printf '%s\n' mprotect "$probed" | uniq); do
        # shellcheck disable=SC2016 # the inner shell expands it
        says 0 "$expected" "${capped[@]}" --stderr "engine $engine" -- sh -c '"$@" | cksum' - \
            userswap run --stats --thrash-time off --engine "${engine/$probed/auto}" "$@" >/dev/null
        echo "ok: $1 is killed under the cap, and finishes there on $engine"
    done
}

awk 'BEGIN { for (i = 0; i < 56000; i++) printf "%05d %994d\n", i * 3 % 56000, i }' >/tmp/lines
outgrows sort -S 100M /tmp/lines
outgrows python3 -c '
import zlib
rows = {i: b"%07d" % i * 300 for i in range(30000)}
print(sum(zlib.crc32(rows[i]) for i in rows), len(rows))'
outgrows sqlite3 :memory: "
CREATE TABLE t AS SELECT value AS k, printf('%.1900c', char(65 + value % 26)) AS v
    FROM generate_series(1, 30000);
SELECT count(*), sum(k * unicode(v)), sum(length(v)) FROM t;"

areas='api|arm64|codec|earlier_handler|edges|exec|faults|fork|guard|malloc|mmap|model|own|plugin'
areas+='|shim|signal_.*|slots|stacks|surroundings|trace|transfer'
# No guest's kernel has guard markers to do without.
omitted='two_gibibytes|\.plain\.|-old$'
if [[ ${3:-} == sample ]]; then
    areas='arm64|own|stacks|signal_actions|signal_masks\.(contexts|jumps|cancellation)|api\.probe'
    areas+='|api\.exact\.belady|api\.fast\.(map|instruction_spans_pages)|malloc\.(contract|alignment)'
    areas+='|fork\.(every_form|clones)|guard\.table|guard\.seccomp\.(interrupt|unwind|wrappers)'
    areas+='|model\.(large|pool|tiny)\.fast\.fifo|mmap\.(executable|remap)|trace\.round_trip'
fi
run_tests "^($areas)(\\.|\$)" -E "$omitted"
