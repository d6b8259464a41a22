# shellcheck shell=bash
# Sourced by the scripts: the package lists, installing them, and the build.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
build=${BUILD_DIR:-$root/build}

BUILD_PACKAGES=(gcc libc6-dev binutils cmake make)
# shellcheck disable=SC2034 # used by the scripts that source this
CROSS_PACKAGES=(gcc-aarch64-linux-gnu g++-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user)
# shellcheck disable=SC2034
TEST_PACKAGES=(g++ time git man-db python3 python3-numpy sqlite3 gawk perl nodejs
    default-jdk-headless redis-server zstd xz-utils imagemagick stress-ng libjemalloc2
    libmimalloc2.0 libltdl-dev chromium php-cli php-gd gfortran pandoc rustc r-base-core samtools)

# need_packages NAME...: installs the Debian packages that are missing. Where it cannot, it prints
# the line that would and goes on, since the tools may have come from elsewhere. With
# REQUIRE_PACKAGES set, it fails instead.
need_packages() {
    local package missing=() as_root=()
    for package; do
        [[ $(dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null) =~ (^|$'\n')installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    if ((EUID != 0)); then
        as_root=(sudo)
        [[ -t 0 ]] || as_root+=(-n)
    fi
    if command -v apt-get >/dev/null && command -v "${as_root[0]:-env}" >/dev/null; then
        echo "Installing ${missing[*]}" >&2
        "${as_root[@]}" apt-get update -qq >&2 &&
            "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
                apt-get install -qq --no-install-recommends "${missing[@]}" >&2 &&
            return 0
    fi
    echo "Some packages seem to be missing. On Debian: sudo apt-get install ${missing[*]}" >&2
    [[ -z ${REQUIRE_PACKAGES:-} ]]
}

# build_targets [TARGET...]: everything, unless targets are named.
build_targets() {
    need_packages "${BUILD_PACKAGES[@]}"
    cmake -S "$root" -B "$build" --log-level=WARNING >/dev/null
    cmake --build "$build" --parallel "$(nproc)" --target "${@:-all}" |
        { grep -Ev '^\[|^Consolidate|^ninja: no work' || true; }
}
