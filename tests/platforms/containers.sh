#!/bin/bash
# containers.sh docker|podman: builds the image that docs/guide.md describes, and runs its example.
# shellcheck source=tests/platforms/common.sh
source "$(dirname "$0")/common.sh"
only_in_a_guest
tool=$1

# from_guide REGEX: the first fenced block that matches.
from_guide() {
    awk -v wanted="$1" '
        /^```/ && inside && block ~ wanted { printf "%s", block; exit }
        /^```/ { inside = !inside; block = ""; next }
        { block = block $0 "\n" }' /src/docs/guide.md
}

start_docker() {
    containerd &>containerd.log &
    eventually test -S /run/containerd/containerd.sock
    dockerd --containerd /run/containerd/containerd.sock --data-root /var/tmp/docker \
        --bridge none --iptables=false --ip6tables=false --userland-proxy=false &>dockerd.log &
    eventually docker info
}

start_podman() {
    printf '%s\n' '[containers]' 'netns = "none"' '[engine]' 'cgroup_manager = "cgroupfs"' \
        'events_logger = "none"' 'pull_policy = "never"' >/etc/containers/containers.conf
    printf '%s\n' '[storage]' 'driver = "overlay"' 'graphroot = "/var/tmp/podman"' \
        'runroot = "/run/podman"' >/etc/containers/storage.conf
    export BUILDAH_ISOLATION=chroot
}

# No registry is within reach, so the base image is made of this system's own files.
import_base_image() {
    local programs=(/bin/{sh,dd,tar,gzip,mkdir})
    mkdir -p base/{tmp,var/tmp,usr/local}
    chmod 1777 base/{,var/}tmp
    ldd "${programs[@]}" /build/libuserswap.so | grep -oP '/\S+(?= \()' | sort -u |
        xargs cp --parents -L -t base "${programs[@]}"
    tar -C base -c . | "$tool" import - "$1" >/dev/null
}

modprobe overlay
"start_$tool"
"$tool" --version
mkdir context
cp /build/userswap-*.tar.gz context
from_guide '^FROM' >context/Dockerfile
import_base_image "$(awk '$1 == "FROM" { print $2 }' context/Dockerfile)"
cd context
example=$(from_guide 'docker build')
says 0 '1\+0 records out' bash -ec "${example//docker/$tool}"

run=("$tool" run --rm --memory 48m --memory-swap 48m)
fill=(dd if=/dev/urandom of=/dev/null bs=96M count=1 iflag=fullblock)
says 137 '' "${run[@]}" --entrypoint '' job "${fill[@]}"
says 0 '1\+0 records out' "${run[@]}" --user 1000 --cap-drop all --read-only job "${fill[@]}"
says 125 'cannot keep the swap file in /usr: Read-only' \
    "${run[@]}" --read-only --env USERSWAP_DIR=/usr job "${fill[@]}"
says 0 'memory limit +48.0 MiB \(cgroup v2 ' "${run[@]}" --user 1000 --entrypoint userswap job doctor
