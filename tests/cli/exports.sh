#!/bin/bash
# exports.sh HEADER SHARED STATIC: the libraries show the header's functions, the shared one also
# shows names that libc has, and neither shows anything else.
set -euo pipefail
export LC_ALL=C
header=$1 shared=$2 static=$3

names() {
    nm --defined-only "$@" | awk 'NF == 3 && $2 != "A" { print $3 }' | sort -u
}

grep -oP '^\w[^(]*\Kuserswap_\w+(?=\()' "$header" | sort >api
[[ -s api ]]
names -g "$static" | diff api -
names -D "$shared" >exported
sed -n 's/@@USERSWAP_.*//p' exported | diff api -

# These have no version, or a program's versioned references would pass them by.
grep -v @@USERSWAP_ exported >interposed
grep -qx malloc interposed
mapfile -t glibc < <(ldd "$shared" | awk '$2 == "=>" { print $3 }')
# Than glibc 2.28.
newer=(free_sized free_aligned_sized pidfd_spawn pidfd_spawnp _Fork close_range closefrom execveat
    epoll_pwait2 getdents64 mallinfo2 process_madvise mknod mknodat {stat,lstat,fstat,fstatat}{,64})
{ names -D "${glibc[@]}" && printf '%s\n' "${newer[@]}" __gmon_start__; } |
    sed 's/@.*//' | sort -u | comm -13 - interposed | diff /dev/null -

readelf -d "$shared" >dynamic
grep -q 'SONAME.*\[libuserswap\.so\.0\]' dynamic
awk '/NEEDED/ && !/\[(libc|libdl|libpthread|librt|libanl|ld-linux-[-a-z0-9]+)\.so/' dynamic | diff /dev/null -
