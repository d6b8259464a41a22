#!/bin/bash
# gVisor, a kernel in user space. Its sandbox has no network, and shares the guest's files.
# shellcheck source=tests/platforms/common.sh
source "$(dirname "$0")/common.sh"
only_in_a_guest
use_release

# The cap is outside the sandbox, and holds gVisor itself too.
sandboxed=(/build/tests/launch --keep-user --timeout 900 --cap 128M --
    runsc --network=none --ignore-cgroups 'do' --force-overlay=false env PATH="$PATH")
job=(python3 -c '
import os, subprocess
small = [os.urandom(1000) for _ in range(20000)]
large = [small[i] * 1024 for i in range(160)]
assert subprocess.run(["cat"], input=large[0], capture_output=True).stdout == large[0]
copies = [bytearray(block) for block in large[:30]]
for copy in copies + copies:
    copy[::4096] = bytes(byte ^ 1 for byte in copy[::4096])
print("intact:", copies == large[:30] and all(large[i][-1000:] == small[i] for i in range(160)))')

runsc --version
says 0 '^ok +guard' "${sandboxed[@]}" userswap doctor python3
says 0 '^42$' "${sandboxed[@]}" userswap run python3 -c 'print(6 * 7)'
says 1 'signal 9|exit 1[23][0-9]' "${sandboxed[@]}" "${job[@]}"
says 0 'intact: True' "${sandboxed[@]}" userswap run --lorm 16M --stats=/tmp/stats.json "${job[@]}"
says 0 '"swap_write_bytes": *[0-9]{9}' cat /tmp/stats.json
