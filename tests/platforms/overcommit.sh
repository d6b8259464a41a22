#!/bin/bash
# vm.overcommit_memory=2, under which the kernel counts every page that a process could write.
# shellcheck source=tests/platforms/common.sh
source "$(dirname "$0")/common.sh"
only_in_a_guest
use_release

echo 2 >/proc/sys/vm/overcommit_memory
run_tests '^api\.(fast\.(no_mapping|scattered_ref)|fallback\.nothing)|^fork\.every_form.mprotect' -E '-old$'

# Writes to 6,000 pages that lie apart, each of which would keep two mappings of the 2,000.
echo 2000 >/proc/sys/vm/max_map_count
scatter='
import mmap, sys
memory = mmap.mmap(-1, int(sys.argv[1]) << 20, mmap.MAP_PRIVATE)
places = [i * 7919 % 6000 * (len(memory) // 6000) for i in range(6000)]
for place in places:
    memory[place] = place % 251 + 1
print("intact:", all(memory[place] == place % 251 + 1 for place in places))'
for engine in uffd mprotect; do
    says 0 'intact: True' userswap run --lorm 2M --engine $engine python3 -c "$scatter" 96
done

# Only resident pages count, so a program can have more than the kernel would ever promise.
says 1 'Cannot allocate memory' python3 -c "$scatter" 4096
says 0 'intact: True' userswap run --lorm 2M --engine mprotect python3 -c "$scatter" 4096
