#!/bin/bash
# Pages to FUSE, and to the kernel's NFS server over the guest's own loopback.
# shellcheck source=tests/platforms/common.sh
source "$(dirname "$0")/common.sh"
only_in_a_guest
use_release

start_server() {
    exportfs -o rw,fsid=0,no_subtree_check,no_root_squash 127.0.0.1:/var/tmp/exported
    rpc.nfsd --no-nfs-version 3 --host 127.0.0.1 --grace-time 10 --lease-time 10 4
}

mount_all() {
    modprobe -a nfsd nfsv4 fuse
    mkdir -p exported behind nfs fuse /var/lib/nfs/v4recovery
    chmod 1777 exported behind
    touch /etc/exports /var/lib/nfs/{e,rm}tab
    mount -t nfsd nfsd /proc/fs/nfsd
    rpc.mountd --no-nfs-version 2 --no-nfs-version 3
    start_server
    mount -i -t nfs4 -o vers=4.2,addr=127.0.0.1,clientaddr=127.0.0.1 127.0.0.1:/ nfs
    bindfs behind fuse
}

as_user() {
    setpriv --reuid 65534 --regid 65534 --clear-groups "$@"
}

# Swaps out a text, and then shows the swap file's path and all that is in the directory.
# shellcheck disable=SC2016 # the inner shell expands it
show=(userswap run --lorm 1M --compress off bash -c
    'printf -v text %2000000s; echo $(readlink /proc/$$/fd/* | grep ^/var/tmp) beside $(ls -A)')

# holds DIRECTORY TEST OF FIND...
holds() {
    find "$1" -type f ! -name .gitignore "${@:2}" | grep -q .
}

is_clean() {
    ! holds "$1"
}

check_place() {
    says 0 '^/var/tmp/#[0-9]+ \(deleted\) beside$' as_user env -C "$1" "${show[@]}"
    local hidden="^/var/tmp/$1/\\.userswap-65534/.* beside \\.userswap-65534\$"
    says 0 "$hidden" as_user env -C "$1" USERSWAP_DIR=. "${show[@]}"
    chmod 755 /var/tmp # as on a node without a disk
    says 0 "$hidden" as_user env -C "$1" TMPDIR=/dev/shm "${show[@]}"
    chmod 1777 /var/tmp
    says 0 '^700$' stat -c %a "$1/.userswap-65534"
    eventually is_clean "$1"
}

# Passes over 64 MiB that check every word, under a cap of 32 MiB. It prints their times.
page_to() {
    echo "== paging to $1"
    /build/tests/launch --timeout 900 --cap 32M -- userswap run --dir "/var/tmp/$1" \
        --thrash-time off /build/tests/patterns forward 64
}

mount_all
check_place nfs
check_place fuse
for place in . nfs fuse; do
    page_to $place
done

eventually is_clean exported
page_to nfs &
eventually holds exported -size +16M
rpc.nfsd 0
exportfs -ua
echo "The server has stopped."
sleep 5
kill -0 $! || fail "the job did not wait for the server"
start_server
wait $!
