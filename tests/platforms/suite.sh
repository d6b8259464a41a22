#!/bin/bash
# suite.sh libc|caps|all: the demo from the release archive, and the tests that depend on the platform.
# shellcheck source=tests/platforms/common.sh
source "$(dirname "$0")/common.sh"

uname -sr
getconf GNU_LIBC_VERSION
use_release
userswap doctor
DEMO_LINES=500000 /src/scripts/demo /tmp/release/bin/userswap

libc='api|earlier_handler|exec|exports|fork|guard|malloc|plugin|shim|signal_.*|sleep|surroundings'
omitted='gibibytes|\.plain\.|^auto\.(make|multiprocessing)'
# No guest's kernel has guard markers to do without.
[[ ${IN_GUEST:-} ]] && omitted+='|-old$'
case $1 in
libc) run_tests "^($libc)(\\.|\$)" -E "$omitted" --parallel "$(nproc)" ;;
all) run_tests "^(auto|$libc)(\\.|\$)" -E "$omitted" ;;
caps)
    says 0 'memory limit +64.0 MiB \(cgroup v2 ' /build/tests/launch --cap 64M -- userswap doctor
    run_tests '^auto\.(one_outgrows|share_of|page_cache_is)' -E "$omitted"
    ;;
esac
