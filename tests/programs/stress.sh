#!/bin/bash
# One stress-ng stressor with verification. Arguments: seconds, and its name.
set -euo pipefail

sizes=()
least_written=$((12 << 20)) # without paging, none writes more than a file of 4 MiB
case $2 in
malloc) sizes=(--malloc-bytes 512K --malloc-max 512 --malloc-touch) ;;
madvise) export USERSWAP_COMPRESS=off ;; # its pages hold one byte over and over, and need no disk
mmap | mremap) sizes=("--$2-bytes" 24M) ;;
esac
grep -q libuserswap /proc/self/maps

# The kernel's count, which takes in children that have ended.
written() {
    sed -n 's/^write_bytes: //p' /proc/$$/io
}

# A busy machine may get little done in one round.
for _ in {1..10}; do
    before=$(written)
    stress-ng "--$2" 1 "${sizes[@]}" --verify --timeout "$1" --metrics-brief --verbose 2>&1 | tee log
    # It restarts a worker that dies, and still calls the run a success.
    if grep -E 'userswap:|child died|fail:|killed by' log; then
        exit 1
    fi
    grep -q ' successful run completed' log
    (($(written) - before < least_written)) || exit 0
done
echo "nothing was paged out" >&2
exit 1
