#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-3.0-or-later
# Runs the README's two commands, and the slow tests, on a bare Debian 13 as a user who has sudo.
#
#   debian13.sh                   in a new tree, which is then removed
#   debian13.sh TREE [COMMAND]    in this tree, which is made if need be, and kept
#
# It needs root. The mirror is the machine's own, or the one that OTFS_DEBIAN_MIRROR names.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
# shellcheck source=scripts/setup.sh
source "$root/scripts/setup.sh"

# Makes the smallest Debian 13 in $tree, with the user "newcomer".
bootstrap() {
    local mirror
    [ -n "$(debian_mirror)" ] || apt-get update -qq
    mirror=$(debian_mirror)
    if [ -z "$mirror" ]; then
        echo "run: apt's sources name no Debian mirror: set OTFS_DEBIAN_MIRROR to one" >&2
        exit 1
    fi
    debootstrap --variant=minbase --include=sudo trixie "$tree" "$mirror" | tail -n 1
    chroot "$tree" useradd --create-home newcomer
    echo 'newcomer ALL=(ALL) NOPASSWD: ALL' >"$tree/etc/sudoers.d/newcomer"
    echo force-unsafe-io >"$tree/etc/dpkg/dpkg.cfg.d/no-sync" # nothing here need survive a crash

    # The tree reaches the network as this machine does.
    cp --remove-destination /etc/resolv.conf /etc/hosts "$tree/etc"
    cp /etc/ssl/certs/ca-certificates.crt "$tree/etc/host-certificates.crt"
    [ ! -f /etc/pip.conf ] || cp /etc/pip.conf "$tree/etc"
    apt-config dump Acquire::http Acquire::https >"$tree/etc/apt/apt.conf.d/99host"
}

# Copies the working tree to the user's home, and keeps a build that is there already.
copy_checkout() {
    local checkout=$tree/home/newcomer/gr-otfs
    mkdir -p "$checkout"
    find "$checkout" -mindepth 1 -maxdepth 1 ! -name build -exec rm -rf {} +
    tar -C "$root" --exclude=./build --exclude=./.git --exclude='.*_cache' --exclude=__pycache__ -c . |
        tar -C "$checkout" -x
    chroot "$tree" chown -R newcomer: /home/newcomer
}

# enter TREE COMMAND runs the command as the user, in the checkout. Call it in a new mount
# namespace, so that no mount outlives it. Under chroot the kernel would refuse the user namespaces
# that the radio tests need; under pivot_root it does not.
enter() {
    mount --bind "$1" "$1"
    cd "$1"
    for folder in proc sys dev; do mount --rbind "/$folder" "$folder"; done
    pivot_root . mnt
    local network
    mapfile -t network < <(env | grep -iE '^(https?_proxy|no_proxy|pip_index_url)=')
    cd /home/newcomer/gr-otfs
    exec /usr/bin/setpriv --reuid newcomer --regid newcomer --init-groups \
        env -i HOME=/home/newcomer PATH=/usr/bin:/bin LANG=C.UTF-8 OTFS_WERROR=ON \
        PIP_CERT=/etc/host-certificates.crt "${network[@]}" bash -c "$2"
}

export PATH=$PATH:/usr/sbin:/sbin
if [ $# -gt 0 ]; then
    tree=$(realpath "$1")
else
    scratch=$(mktemp -d /var/tmp/gr-otfs-debian13.XXXXXX)
    trap 'rm -rf --one-file-system "$scratch"' EXIT
    tree=$scratch/tree
fi
[ -d "$tree/home/newcomer" ] || bootstrap
copy_checkout
unshare --mount bash -ec "$(declare -f enter)"'; enter "$@"' - "$tree" "${2:-./run && ./run test && ./run test -q -m slow}"
