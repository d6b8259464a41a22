#!/bin/bash
# Where the swap file goes, among file systems that are mounted in a namespace of this test's own.
# shellcheck source=tests/platforms/common.sh
source "$(dirname "$0")/common.sh"

userswap=$TEST_COMMAND
fill=(dd if=/dev/urandom of=/dev/null bs=16M count=1 status=none)

# mount_overlay NAME: its files are kept in NAME.layers.
mount_overlay() {
    mkdir "$1" "$1".layers/{lower,upper,work}
    mount -t overlay -o "lowerdir=$1.layers/lower,upperdir=$1.layers/upper,workdir=$1.layers/work" \
        overlay "$1" || exit 77
}

overlays() {
    mkdir {ram,disk}.layers
    mount -t tmpfs tmpfs ram.layers
    mount_overlay ram
    mount_overlay disk
    says 0 '^warn +swap directory' env USERSWAP_DIR=ram "$userswap" doctor
    says 0 '^ok +swap directory' env USERSWAP_DIR=disk "$userswap" doctor
    says 0 'in RAM' "$userswap" run --lorm 4M --dir ram "${fill[@]}"
    # Left to choose, it passes over the first and takes the second.
    says 0 '/disk/.*deleted' env -C ram TMPDIR="$PWD/disk" "$userswap" run --lorm 4M \
        bash -c "printf -v text %16000000s; ls -l /proc/\$\$/fd; :"
}

read_only() {
    mkdir closed
    mount -t tmpfs -o ro tmpfs closed
    says 125 'cannot keep the swap file in .*/closed: Read-only' "$userswap" run --dir closed true
    says 0 '^$' env -C closed "$userswap" run --lorm 4M "${fill[@]}"
}

if [[ $1 == apart ]]; then
    "$2"
else
    unshare --mount true || exit 77
    exec unshare --mount "$0" apart "$1"
fi
