# shellcheck shell=bash
# Sourced by the jobs of scripts/check-platforms. They run as root in a chroot or a guest.
set -euo pipefail

fail() {
    echo "failed: $*" >&2
    exit 1
}

# Jobs that start daemons, mount file systems or change the kernel's settings say this first.
only_in_a_guest() {
    [[ ${IN_GUEST:-} ]] || fail "$0 is for scripts/check-platforms to run in a guest"
}

# says STATUS REGEX COMMAND...: it ends with that status, and a line of its output matches.
says() {
    local output status=0
    output=$("${@:3}" 2>&1) || status=$?
    if ((status != $1)) || ! grep -qE -- "$2" <<<"$output"; then
        fail "${*:3}: expected status $1 and /$2/, but got status $status and"$'\n'"$output"
    fi
    echo "ok: ${*:3}" | sed -n 1p
}

# eventually COMMAND...: waits until it succeeds.
eventually() {
    local deadline=$((SECONDS + 300))
    until "$@" &>/dev/null; do
        ((SECONDS < deadline)) || fail "gave up waiting for $*"
        sleep 0.5
    done
}

# Unpacks the release archive into /tmp/release, and puts its command on the PATH.
use_release() {
    mkdir /tmp/release
    tar --touch -xf /build/userswap-*.tar.gz -C /tmp/release --strip-components=1
    PATH=/tmp/release/bin:$PATH
}

# run_tests REGEX [ARGUMENT OF CTEST]...: prints all but the successes. TESTS narrows the choice.
run_tests() {
    local report=/tmp/ctest.out status=0
    (cd /build && ctest --output-on-failure --no-tests=error -R "${TESTS:-$1}" "${@:2}") |
        tee $report | { grep --line-buffered -vE '^ *Start +[0-9]+:| Passed |\*Skipped|^$' || true; } ||
        status=$?
    grep -q Passed $report || fail "every test was skipped"
    return $status
}
