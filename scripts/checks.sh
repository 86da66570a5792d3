#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-3.0-or-later
# The slow checks behind ./run check: the slow tests, sanitizers, fuzzing, ARM64, Clang and Debian 13.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
out=$root/build/checks
# shellcheck source=scripts/setup.sh
source "$root/scripts/setup.sh"

quiet_ninja() {
    ninja -C "$@" | grep -v '^\[\|^ninja: [En]' || [ "${PIPESTATUS[0]}" -eq 0 ]
}

# build NAME FLAGS TARGET... ; more CMake options may be in $options
build() {
    # shellcheck disable=SC2086
    cmake -S "$root/tests/native" -B "$out/$1" -G Ninja "-DCMAKE_CXX_FLAGS=$2" ${options:-} >/dev/null
    quiet_ninja "$out/$1" "${@:3}"
}

slow() { "$root/run" test -q -m slow; }

address() {
    build address "-O1 -g1 -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all" \
        accuracy codes_and_filters fuzz_channel_tag
    "$out/address/accuracy"
    "$out/address/codes_and_filters"
    "$out/address/fuzz_channel_tag"
}

threads() {
    build threads "-O1 -g1 -fsanitize=thread -DHWY_COMPILE_ONLY_STATIC" threads
    # ThreadSanitizer cannot map its shadow memory under the address randomisation of new kernels.
    setarch -R "$out/threads/threads"
}

# A seed alone does not repeat a run: the fuzzer is also steered by hashes and addresses.
fuzz() {
    for job in header:500000 {packets,words}:100000 sequences:20000 file_packets:200000 profile:30000 \
        {wav,sigmf,npy,file_meta}:12000 wav_chunks:6000 \
        {channel,archive,results,compressed,collection}:3000; do
        rm -f "$out/fuzz.input"
        PYTHONHASHSEED=0 setarch -R python "$root/tests/fuzz.py" "${job%:*}" "-runs=${job#*:}" -seed=1 \
            -timeout=60 "-exact_artifact_path=$out/fuzz.input" >"$out/fuzz.log" 2>&1 || {
            tail -n 20 "$out/fuzz.log"
            echo "${job%:*} failed on this input, in base64: $(base64 -w0 "$out/fuzz.input")"
            return 1
        }
        echo "${job%:*}: $(grep '^Done' "$out/fuzz.log")"
    done
}

# The ARM64 libraries are unpacked under build/, so the system's packages stay as they are.
arm() {
    local sysroot=$out/sysroot libraries=$out/sysroot/usr/lib/aarch64-linux-gnu
    if [ ! -e "$libraries/libfftw3f.so" ]; then
        mkdir -p "$sysroot/lists/partial"
        local apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User="$(id -un)"
            -o "Dir::State::Lists=$sysroot/lists" -o Dir::State::status=/dev/null -o "Dir::Cache=$sysroot")
        "${apt[@]}" update
        (cd "$sysroot" && "${apt[@]}" download libhwy-dev 'libhwy1*' libfftw3-dev libfftw3-single3)
        for package in "$sysroot"/*.deb; do dpkg-deb --extract "$package" "$sysroot"; done
    fi
    mkdir -p "$sysroot/usr/include/gnuradio"
    cp "$(gnuradio-config-info --prefix)/include/gnuradio/attributes.h" "$sysroot/usr/include/gnuradio"
    options="-DCMAKE_SYSTEM_NAME=Linux -DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++" \
        build arm "-O2 -Wno-psabi -isystem $sysroot/usr/include -L$libraries" accuracy codes_and_filters
    for program in accuracy codes_and_filters; do
        qemu-aarch64 -L /usr/aarch64-linux-gnu -E "LD_LIBRARY_PATH=$libraries" "$out/arm/$program"
    done
}

# The whole module, and the tests that lean hardest on its C++.
clang() {
    cmake -S "$root" -B "$out/clang" -G Ninja -DCMAKE_C_COMPILER=clang -DCMAKE_CXX_COMPILER=clang++ \
        -DOTFS_WERROR=ON >/dev/null
    quiet_ninja "$out/clang"
    PYTHONPATH=$out/clang/python python -m pytest -q -n 2 "$root"/tests/test_{equalize,blocks,faults,air_format}.py
}

debian13() { as_root "$root/scripts/debian13.sh"; }

mkdir -p "$out"
for check in ${*:-slow address threads fuzz arm clang debian13}; do
    echo "== $check"
    case $check in
        slow | address | threads | fuzz | arm | clang | debian13) $check ;;
        *) echo "run: unknown check '$check': use slow, address, threads, fuzz, arm, clang or debian13" >&2; exit 2 ;;
    esac
done
