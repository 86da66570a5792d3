#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-3.0-or-later
# ./run wheel [PYTHON]: builds a wheel of the core, and prints its path and nothing else on stdout.
#
# `build` compiles it, and `auditwheel` copies in the libraries that a bare Linux lacks. It needs
# no GNU Radio. It is for PYTHON, by default the python3 on PATH, and on Debian also for the Python
# of Debian 13.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
# shellcheck source=scripts/setup.sh
source "$root/scripts/setup.sh"

python=${1:-python3}
work=$root/build/wheel-work
tools=$work/venv
requirements=(auditwheel==6.8.2 build==1.6.1 patchelf==0.19.3.0 pybind11==3.1.0 scikit-build-core==1.2.1 wheel)
debian13_python=3.13
debian13_headers=$work/debian13/usr/include/python$debian13_python

install_libraries() {
    if ! has_apt; then
        require_programs cmake ninja pkg-config "${CXX:-c++}"
    elif pkg-config --exists volk 2>/dev/null; then
        install_with_apt "${apt_core[@]}"
    else
        [ -n "$(apt-cache policy cmake)" ] || ! may_be_root || as_root apt-get update -qq
        local volk # Debian 12 calls it libvolk2-dev
        volk=$(apt-cache search --names-only '^libvolk2?-dev$' | cut -d ' ' -f 1 | sort | sed -n 1p)
        install_with_apt "${apt_core[@]}" "${volk:-libvolk-dev}"
    fi
}

# Makes the tools' venv, and starts afresh if the Python, the tools or the checkout have changed.
install_tools() {
    local wanted
    wanted="$("$python" -c 'import sys; print(sys.base_prefix, sys.version)') $root ${requirements[*]}"
    [ "$(cat "$tools/installed" 2>/dev/null)" != "$wanted" ] || return 0
    say "installing with pip, inside build/: ${requirements[*]}"
    rm -rf "$root/build/wheel"
    "$python" -m venv --clear "$tools"
    "$tools/bin/python" -m pip install --quiet --quiet "${requirements[@]}"
    echo "$wanted" >"$tools/installed"
}

# Unpacks the headers of Debian 13's Python under build/. Fails if apt cannot get them.
fetch_debian13_headers() {
    [ ! -f "$debian13_headers/Python.h" ] || return 0
    local mirror folder=$work/debian13
    mirror=$(debian_mirror)
    [ -n "$mirror" ] && has_apt || return 1
    mkdir -p "$folder"
    echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror trixie main" >"$folder/sources.list"
    local sources=(-o "Dir::Etc::SourceList=$folder/sources.list" -o Dir::Etc::SourceParts=- -o Acquire::Languages=none)
    private_apt "$folder" "${sources[@]}" update &&
        private_apt "$folder" "${sources[@]}" download "libpython$debian13_python-dev" &&
        dpkg-deb --extract "$folder"/archives/libpython*.deb "$folder"
}

# add_licences FOLDER copies, into an unpacked wheel, the terms of each library that it carries.
add_licences() {
    local licences library name package
    licences=$(echo "$1"/*.dist-info)/licenses/bundled
    mkdir -p "$licences"
    for library in "$1"/gr_otfs.libs/*; do
        name=$(basename "$library" | sed -E 's/(-[0-9a-f]{8})+//') # auditwheel adds a hash
        package=$(dpkg-query --search "*/$name" 2>/dev/null | sed -n '1s/:.*//p' || true)
        if ! has_apt || [ ! -f "/usr/share/doc/$package/copyright" ]; then
            say "the licence of $name was not found: add it before you give this wheel to others"
            continue
        fi
        cp "/usr/share/doc/$package/copyright" "$licences/$package.txt"
        dpkg-query --show -f "$name is from the source package \${source:Package} \${source:Version}\n" \
            "$package" >>"$licences/SOURCES"
        # Debian's copyright files refer to the full texts of the common licences.
        for text in /usr/share/common-licenses/*; do
            if grep -qw "$text" "$licences/$package.txt"; then cp "$text" "$licences"; fi
        done
    done
}

build_wheel() {
    local tags second=""
    tags=$(python -c 'import sys; print("cp%d%d" % sys.version_info[:2])')
    if [ "$tags" != "cp${debian13_python/./}" ]; then
        if fetch_debian13_headers; then
            second=$debian13_headers tags=$tags.cp${debian13_python/./}
        else
            say "the headers of Debian 13's Python cannot be had here, so this wheel is for $tags alone"
        fi
    fi
    rm -rf "$work"/{plain,repaired,unpacked} "$root"/build/gr_otfs-*.whl
    say "building the wheel, which takes a minute or two"
    # With the main build's name for the compiler, the two share the compiler cache.
    CXX=${CXX:-c++} python -m build --wheel --no-isolation --outdir "$work/plain" -Cbuild-dir=build/wheel \
        -Ccmake.define.OTFS_BLOCKS=OFF "-Ccmake.define.OTFS_WERROR=${OTFS_WERROR:-OFF}" \
        "-Ccmake.define.OTFS_SECOND_PYTHON=$second" "$root"
    auditwheel repair --wheel-dir "$work/repaired" "$work"/plain/*.whl
    wheel unpack --dest "$work/unpacked" "$work"/repaired/*.whl
    add_licences "$work"/unpacked/*
    wheel pack --dest-dir "$root/build" "$work"/unpacked/*
    wheel tags --remove --python-tag "$tags" --abi-tag "$tags" "$root"/build/gr_otfs-*.whl
}

mkdir -p "$work"
unset PYTHONPATH
{
    ! command -v flock >/dev/null || flock 9
    install_libraries
    install_tools
    use_compiler_cache
    PATH=$tools/bin:$PATH build_wheel
} 9>"$work/lock" >&2 </dev/null
ls "$root"/build/gr_otfs-*.whl
