#!/bin/bash
# symbols.sh ARCHIVE: nothing in it needs a version of glibc after the oldest that is supported.
set -euo pipefail
oldest=GLIBC_2.28
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
tar -xf "$1" -C "$work" --strip-components=1
objdump -T "$work/bin/userswap" "$work"/lib*/libuserswap.so | grep -oP 'GLIBC_\w[\w.]*\)? +\S+' |
    tr -d ')' | sort -uV >"$work/needed"
grep -q ' dlsym$' "$work/needed"
if { cat "$work/needed" && echo "$oldest.0"; } | sort -V | sed "1,/^$oldest.0\$/d" | grep .; then
    echo "$1 needs those symbols, which $oldest lacks" >&2
    exit 1
fi
echo "${1##*/} needs no symbol after $(tail -n 1 "$work/needed" | cut -d' ' -f1)"
