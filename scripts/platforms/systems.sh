# shellcheck shell=bash
# Sourced after common.sh: makes root directories from Debian's packages, and runs commands in them,
# on this kernel or in a guest. A system is named SUITE[+VARIANT]-ARCHITECTURE, as in
# bullseye-amd64. In each, /src is this tree and /build is a build of it.

cache=${PLATFORM_CACHE:-/var/cache/userswap-platforms}
builds=${root:?}/build-platforms
OLDEST_SUITE=bullseye # of those that Debian's ordinary mirrors serve

# For each architecture: the package of its emulator, its serial console, and the command.
declare -A MACHINES=(
    [amd64]='qemu-system-x86 ttyS0 qemu-system-x86_64 -machine q35 -cpu qemu64'
    [arm64]='qemu-system-arm ttyAMA0 qemu-system-aarch64 -machine virt -cpu neoverse-n1'
)
# For the variant "max": SVE, pointer authentication, branch protection and memory tags.
EVERY_FEATURE='-machine mte=on -cpu max,pauth-impdef=on'
# Emulation is three times as fast with these.
declare -A KERNEL_ARGUMENTS=(
    [arm64]='rodata=off init_on_alloc=0 hardened_usercopy=off randomize_kstack_offset=off nokaslr
        norandmaps audit=0 lsm=capability transparent_hugepage=madvise'
)
NATIVE=$(dpkg --print-architecture)

BASE_PACKAGES='base-files bash dash coreutils sed grep mawk findutils diffutils tar gzip time busybox
    util-linux mount kmod libc-bin cmake'
COMPILERS='make gcc g++ libc6-dev' # for this machine's architecture only
declare -A EXTRA_PACKAGES=(
    [bookworm-amd64]='python3-minimal docker.io podman crun runsc nfs-kernel-server bindfs'
    [bullseye+cross-amd64]="${CROSS_PACKAGES[*]}"
    [trixie+kernel-amd64]='gcc-aarch64-linux-gnu linux-source bc bison flex perl xz-utils'
    [bookworm-arm64]='python3 sqlite3'
    [trixie-arm64]='python3 sqlite3'
    [trixie+16k-arm64]='python3 sqlite3'
)
declare -A KERNELS=([trixie+16k-arm64]=linux-image-arm64-16k)

# Debian has no such kernel for arm64, so it is built from Debian's source.
declare -A KERNEL_OPTIONS=([64k]='ARM64_64K_PAGES ARM64_VA_BITS_42')

fail() {
    echo "${0##*/}: $*" >&2
    exit 1
}

# The first of this machine's package sources that is Debian's own.
debian_mirror() {
    # shellcheck disable=SC2016 # apt expands it
    apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | sed -n 1p
}

# The packages are only unpacked, which is quick and needs no emulation. This does what the tests
# miss of their installation.
finish_root() {
    mkdir -p "$1"/{src,build,old}
    ln -s mawk "$1/usr/bin/awk"
    ln -s gcc "$1/usr/bin/cc"
    ln -s g++ "$1/usr/bin/c++"
    printf '%s\n' root:x:0:0::/root:/bin/sh nobody:x:65534:65534::/:/bin/sh >"$1/etc/passwd"
    printf '%s\n' root:x:0: nogroup:x:65534: >"$1/etc/group"
    echo '127.0.0.1 localhost' >"$1/etc/hosts"
    rm -rf "$1"/etc/{resolv.conf,apt} "$1"/usr/share/{doc,man,locale}
    local kernel=("$1"/boot/vmlinuz-*)
    depmod -b "$1" "${kernel[0]##*/vmlinuz-}"
}

# make_system SYSTEM: sets `home` to the directory that has its root/ and root.img.
make_system() {
    local suite=${1%%[+-]*} architecture=${1#*-} packages=$BASE_PACKAGES mirror
    [[ $architecture != "$NATIVE" ]] || packages+=" $COMPILERS"
    packages+=" ${EXTRA_PACKAGES[$1]:-} ${KERNELS[$1]:-linux-image-cloud-$architecture}"
    home=$cache/$1-$({ echo "$packages" && declare -f finish_root; } | md5sum | cut -c1-8)
    [[ -e $home/ready ]] && return
    ((EUID == 0)) || fail "this needs root, to make and enter other systems' directories"
    need_packages mmdebstrap debian-archive-keyring e2fsprogs kmod
    [[ $(debian_mirror) ]] || apt-get update -qq
    mirror=${DEBIAN_MIRROR:-$(debian_mirror)}
    [[ $mirror ]] || fail "apt knows no mirror of Debian here; name one in DEBIAN_MIRROR"
    echo "Making $home" >&2
    mkdir -p "$home"
    (
        flock 9
        [[ -e $home/ready ]] && exit
        rm -rf --one-file-system "$home"/root{,.img}
        unshare --mount mmdebstrap --quiet --variant=extract --architectures="$architecture" \
            --aptopt='Acquire::Check-Valid-Until "false"' --aptopt='Acquire::Retries "5"' \
            --include="$(xargs <<<"$packages")" "$suite" "$home/root" "$mirror"
        finish_root "$home/root"
        mke2fs -q -t ext4 -d "$home/root" "$home/root.img" 4G >/dev/null
        touch "$home/ready"
    ) 9>"$home/lock"
}

# in_chroot SYSTEM BUILD COMMAND...: its mounts and processes are in namespaces that end with it.
in_chroot() {
    local home work status=0
    make_system "$1"
    work=$(mktemp -d /var/tmp/userswap-platform.XXXXXX)
    chmod 1777 "$work"
    # shellcheck disable=SC2016 # the inner shell expands these
    unshare --mount --pid --ipc --fork --kill-child bash -euc '
        mount --bind -o ro "$1" "$1" && cd "$1"
        mount --bind -o ro "$2" src && mount --bind "$3" build
        mount --bind "$4" tmp && mount --bind "$4" var/tmp
        mount --rbind /dev dev && mount --rbind /sys sys && mount -t proc proc proc
        pivot_root . old
        env -i PATH=/usr/sbin:/usr/bin:/sbin:/bin "${@:5}" || exit' \
        - "$home/root" "$root" "$2" "$work" "${@:3}" || status=$?
    rm -rf "$work"
    return $status
}

# The system whose compiler builds for this one. Nothing is compiled under emulation.
builder_of() {
    if [[ ${1#*-} == "$NATIVE" ]]; then echo "$1"; else echo "${1%-*}+cross-$NATIVE"; fi
}

# build_on SYSTEM [TARGET]...: in $builds/SYSTEM, with that system's compiler and glibc.
build_on() {
    local directory=$builds/$1 builder options=()
    builder=$(builder_of "$1")
    [[ $builder == "$1" ]] || options=("-DCMAKE_TOOLCHAIN_FILE=/src/scripts/platforms/${1#*-}.cmake")
    mkdir -p "$directory"
    {
        in_chroot "$builder" "$directory" cmake -S /src -B /build "${options[@]}" \
            -DCMAKE_C_FLAGS=-Werror=implicit-function-declaration \
            -DCMAKE_SKIP_INSTALL_ALL_DEPENDENCY=ON &&
            in_chroot "$builder" "$directory" make -C /build -j"${JOBS:-$(nproc)}" "${@:2}"
    } >"$directory/log"
}

# pack_on SYSTEM: leaves an archive in its build. The oldest system's is the release.
pack_on() {
    local directory=$builds/$1
    rm -f "$directory"/userswap-*.tar.gz
    in_chroot "$(builder_of "$1")" "$directory" env -C /build cpack -G TGZ >>"$directory/log"
    [[ $1 != "$OLDEST_SUITE"-* ]] || "$root/tests/platforms/symbols.sh" "$directory"/userswap-*.tar.gz >&2
}

# build_kernel VARIANT: sets `image` to a kernel that needs no modules.
build_kernel() {
    local options directory
    options=$(grep -v '^#' "$root/scripts/platforms/kernel-options" && echo "${KERNEL_OPTIONS[$1]}")
    directory=$cache/kernel-$1-$(md5sum <<<"$options" | cut -c1-8)
    image=$directory/Image
    [[ -e $image ]] && return
    echo "Making $image" >&2
    mkdir -p "$directory"
    xargs printf 'CONFIG_%s=y\n' <<<"$options" >"$directory/options"
    # shellcheck disable=SC2016 # the inner shell expands it
    in_chroot "trixie+kernel-$NATIVE" "$directory" bash -ec '
        cd /build && [[ -d source ]] || { tar -xf /usr/src/linux-source-*.tar.xz && mv linux-* source; }
        export ARCH=arm64 CROSS_COMPILE=aarch64-linux-gnu- KCONFIG_ALLCONFIG=/build/options
        make -sC source allnoconfig && make -sC source -j"$(nproc)" Image
        mv source/arch/arm64/boot/Image . && rm -r source' >&2
}

# make_initrd ROOT DIRECTORY: DIRECTORY.cpio, which loads the modules that the root's disk needs.
make_initrd() {
    local release=("$1"/usr/lib/modules/*) module count=10
    mkdir -p "$2"/{bin,dev,lib,root}
    cp "$1/usr/bin/busybox" "$2/bin"
    cp -L "$1"/usr/lib/*-linux-gnu/{ld-linux*,libc.so.6,libresolv.so.2} "$2/lib"
    modprobe -d "$1" -S "${release[0]##*/}" --show-depends -a crc32c_generic nvme ext4 |
        awk '$1 == "insmod" && !seen[$2]++ { print $2 }' | while read -r module; do
        count=$((count + 1))
        xz -dcf "$module" >"$2/$count.ko"
    done
    cat >"$2/init" <<'END'
#!/bin/busybox sh
for module in /*.ko; do busybox insmod "$module"; done
busybox mount -t devtmpfs - /dev
until [ -b /dev/nvme0n1 ]; do busybox sleep 0.1; done
busybox mount -t ext4 /dev/nvme0n1 /root
exec busybox switch_root /root /bin/sh "$@"
END
    chmod +x "$2/init"
    (cd "$2" && find . | cpio --quiet -o -H newc) >"$2.cpio"
}

# in_guest SYSTEM BUILD COMMAND...: on the system's own kernel, emulated, with no network. All that
# it writes is thrown away.
in_guest() {
    local system=$1 variant=${1%-*} home image work machine status
    variant=${variant#*+}
    [[ ${KERNELS[$system]:-} ]] || system=${1%%[+-]*}-${1#*-}
    read -ra machine <<<"${MACHINES[${1#*-}]} $([[ $variant != max ]] || echo "$EVERY_FEATURE")"
    need_packages "${machine[0]}" e2fsprogs cpio xz-utils
    make_system "$system"
    image=$(echo "$home"/root/boot/vmlinuz-*)
    [[ ! ${KERNEL_OPTIONS[$variant]:-} ]] || build_kernel "$variant"
    work=$(mktemp -d /var/tmp/userswap-platform.XXXXXX)
    if [[ ${KERNELS[$system]:-} ]]; then
        make_initrd "$home/root" "$work/initrd"
        machine+=(-initrd "$work/initrd.cpio")
    fi
    mkdir -p "$work"/disk/{src,build}
    cp -r "$root"/{docs,include,scripts,tests} "$work/disk/src"
    tar -C "$2" --exclude=CMakeFiles --exclude=_CPack_Packages -c . | tar -C "$work/disk/build" -x
    printf '%q ' "${@:3}" >"$work/disk/command"
    mke2fs -q -t ext4 -O ^has_journal -d "$work/disk" "$work/disk.img" 8G >/dev/null
    # A cloud kernel has NVMe built in. It would name two such disks in any order.
    local start='mount -t devtmpfs - /dev; modprobe -qa virtio_pci virtio_blk'
    start+='; mount -t ext4 /dev/vda /var/tmp; exec /var/tmp/src/scripts/platforms/init'
    timeout --foreground "${GUEST_SECONDS:-3600}" "${machine[@]:2}" -accel tcg -smp 1 -m 2G -nic none \
        -nodefaults -no-reboot -display none -serial stdio \
        -drive "if=none,id=root,format=raw,snapshot=on,file=$home/root.img" \
        -drive "if=none,id=disk,format=raw,cache=unsafe,file=$work/disk.img" \
        -device nvme,serial=root,drive=root -device virtio-blk-pci,drive=disk \
        -kernel "$image" \
        -append "console=${machine[1]} loglevel=2 panic=-1 no_timer_check mitigations=off rw \
            ${KERNEL_ARGUMENTS[${1#*-}]:-} root=/dev/nvme0n1 rootwait init=/bin/sh -- -c \"$start\"" </dev/null |
        sed -u 's/\r$//' | tee "$work/console" || true
    status=$(sed -n 's/^The guest ends with status //p' "$work/console")
    rm -rf "$work"
    return "${status:-1}"
}
