#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-3.0-or-later
# The slow checks behind ./run check, in two phases.
#
# First each prepare_NAME downloads and builds. These run side by side, so that one's waiting is
# another's compiling, and none of them has a time-out. Then each check_NAME runs alone, since
# tests do have time-outs. A check that fails does not stop the others.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
out=$root/build/checks
# shellcheck source=scripts/setup.sh
source "$root/scripts/setup.sh"

# Those that take longest to prepare come first.
all_checks=(debian13 conda address wheel clang threads arm fuzz slow)

quiet_ninja() {
    ninja -C "$@" | grep -v '^\[\|^ninja: [En]' || [ "${PIPESTATUS[0]}" -eq 0 ]
}

check_slow() { "$root/run" test -q -m slow; }

prepare_address() { "$root/scripts/sanitizers.sh" build-address; }
check_address() { "$root/scripts/sanitizers.sh" address; }

prepare_threads() { "$root/scripts/sanitizers.sh" build-threads; }
check_threads() { "$root/scripts/sanitizers.sh" threads; }

# fuzz TARGET:RUNS. A seed alone does not repeat a run: hashes and addresses steer the fuzzer too.
fuzz() {
    local target=${1%:*}
    local input=$out/fuzz-$target.input log=$out/fuzz-$target.log
    rm -f "$input"
    PYTHONHASHSEED=0 setarch -R python "$root/tests/fuzz.py" "$target" "-runs=${1#*:}" -seed=1 \
        -timeout=60 "-exact_artifact_path=$input" >"$log" 2>&1 || {
        tail -n 20 "$log"
        echo "$target failed on this input, in base64: $(base64 -w0 "$input")"
        return 1
    }
    echo "$target: $(grep '^Done' "$log")"
}

check_fuzz() {
    printf '%s\n' header:500000 {packets,words,segment}:100000 sequences:20000 file_packets:200000 profile:30000 \
        link:10000 \
        {wav,sigmf,npy,file_meta}:12000 wav_chunks:6000 {channel,archive,results,compressed,collection}:3000 |
        xargs -n 1 -P "$(nproc)" "$0" --call fuzz
}

# The core on ARM64, under emulation. Its libraries are unpacked under build/, so the system's
# packages stay as they are. The programs have no time-outs, so they run in the first phase.
prepare_arm() {
    local sysroot=$out/arm64-libraries
    local libraries=$sysroot/usr/lib/aarch64-linux-gnu
    if [ ! -e "$sysroot/unpacked" ]; then
        local arm64=(-o APT::Architecture=arm64 -o APT::Architectures=arm64) package
        private_apt "$sysroot" "${arm64[@]}" update
        # Some names differ between Debian's releases. ?version(.) leaves out virtual packages.
        private_apt "$sysroot" "${arm64[@]}" download libhwy-dev 'libhwy1*' libfftw3-dev libfftw3-single3 \
            libopenblas0-serial libgfortran5 '?version(.)?name(^liborc-0.4-0)' \
            '?version(.)?name(^libvolk[0-9.]+$)' '?version(.)?name(^libvolk[0-9]*-dev$)'
        for package in "$sysroot"/archives/*.deb; do dpkg-deb --extract "$package" "$sysroot"; done
        touch "$sysroot/unpacked"
    fi
    PKG_CONFIG_LIBDIR=$libraries/pkgconfig PKG_CONFIG_SYSROOT_DIR=$sysroot \
        cmake -S "$root" -B "$out/arm64" -G Ninja -DCMAKE_SYSTEM_NAME=Linux -DCMAKE_SYSTEM_PROCESSOR=aarch64 \
        -DCMAKE_C_COMPILER=aarch64-linux-gnu-gcc -DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++ \
        -DCMAKE_BUILD_TYPE=None "-DCMAKE_CXX_FLAGS=-O2 -Wno-psabi" \
        "-DCMAKE_EXE_LINKER_FLAGS=-Wl,-rpath-link,$libraries" \
        "-DLAPACK_LIBRARIES=$libraries/openblas-serial/libopenblas.so.0" \
        -DOTFS_BLOCKS=OFF -DENABLE_PYTHON=OFF -DOTFS_NATIVE_CHECKS=ON -DOTFS_WERROR=ON >/dev/null
    quiet_ninja "$out/arm64" accuracy codes_and_filters
    for program in accuracy codes_and_filters; do
        qemu-aarch64 -L /usr/aarch64-linux-gnu -E "LD_LIBRARY_PATH=$libraries" "$out/arm64/tests/native/$program"
    done
}
check_arm() { cat "$out/arm.log"; }

# The whole module built by Clang, and the tests that lean hardest on its C++.
prepare_clang() {
    cmake -S "$root" -B "$out/clang" -G Ninja -DCMAKE_C_COMPILER=clang -DCMAKE_CXX_COMPILER=clang++ \
        -DOTFS_BLOCKS=ON -DOTFS_WERROR=ON >/dev/null
    quiet_ninja "$out/clang"
}
check_clang() {
    PYTHONPATH=$out/clang/python python -m pytest -q -n 2 "$root"/tests/test_{equalize,blocks,faults,air_format}.py
}

# in_debian13 TREE COMMAND runs the command in that Debian 13 under $OTFS_TREES.
in_debian13() {
    as_root env ${OTFS_DEBIAN_MIRROR:+"OTFS_DEBIAN_MIRROR=$OTFS_DEBIAN_MIRROR"} \
        "$root/scripts/debian13.sh" "$OTFS_TREES/$1" "$2"
}

# new_debian13 TREE makes a bare Debian 13, by copying one that is bootstrapped only once.
new_debian13() {
    {
        flock 8
        [ -d "$OTFS_TREES/bare" ] || in_debian13 bare true
    } 8>"$OTFS_TREES/lock"
    as_root cp -a "$OTFS_TREES/bare" "$OTFS_TREES/$1"
}

sudo_apt_install="sudo apt-get update -qq && sudo DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends"

# The README's two commands, and the slow tests of installing, of Companion and of the manual's
# programs, which differ most between the releases. ccache lets those that install reuse the build.
prepare_debian13() {
    new_debian13 full
    in_debian13 full "$sudo_apt_install ccache && ./run && ./run test --version"
}
check_debian13() {
    in_debian13 full "./run test -q && ./run test -q -m slow -k 'test_install.py or test_companion or in_the_manual'"
}

pip_install="python3 -m pip install --quiet --user --break-system-packages --no-warn-script-location"

# The wheel and the notebooks, on a Debian 13 that has only Python and pip, which brings the newest
# NumPy and SciPy.
prepare_wheel() {
    local wheel
    wheel=$("$root/run" wheel)
    new_debian13 python
    as_root cp "$wheel" "$OTFS_TREES/python/opt"
    in_debian13 python "$sudo_apt_install python3 python3-pip && $pip_install /opt/*.whl"
}
check_wheel() {
    in_debian13 python "timeout 600 python3 tests/consumer/core_alone.py ~/.local/bin/otfs"
    # Jupyter comes only now, so that the wheel was tried with its own dependencies alone.
    in_debian13 python "$pip_install nbclient ipykernel && python3 tests/consumer/run_notebooks.py"
}

conda_program() { command -v micromamba || command -v mamba || command -v conda; }

# in_conda COMMAND... runs it in the environment of environment.yml, where apt and sudo fail. That
# file names no compiler's version, so a warning that a new one adds is no error.
in_conda() {
    env -u PYTHONPATH -u GRC_BLOCKS_PATH OTFS_WERROR=OFF "PATH=$out/no-root:${PATH#"$venv/bin:"}" \
        "$(conda_program)" run --prefix "$out/conda" "$@"
}

prepare_conda() {
    mkdir -p "$out/no-root"
    for program in apt-get sudo; do ln -sf /bin/false "$out/no-root/$program"; done
    if ! cmp -s "$root/environment.yml" "$out/conda/environment.yml"; then
        rm -rf "$out/conda" "$root"/build/conda{,-venv}
        env -u PYTHONPATH "$(conda_program)" env create --quiet --yes --prefix "$out/conda" --file "$root/environment.yml"
        cp "$root/environment.yml" "$out/conda"
    fi
    in_conda "$root/run" test --version
}

# The demo, and tests of the kernels, of the blocks, of Companion and of the doctor.
check_conda() {
    in_conda "$root/run"
    in_conda "$root/run" otfs doctor
    in_conda "$root/run" test -q -n 2 -m "not slow" \
        "$root"/tests/test_{air_format,blocks,companion,doctor,equalize,faults,ldpc}.py
}

# prepare NAME runs prepare_NAME if there is one, with its output in a log, and marks its success.
prepare() {
    rm -f "$out/$1.ready"
    if declare -F "prepare_$1" >/dev/null; then
        "$0" --call "prepare_$1" >"$out/$1.log" 2>&1 || { echo "-- preparing $1 FAILED"; return; }
        echo "-- prepared $1 in $SECONDS s"
    fi
    touch "$out/$1.ready"
}

# `checks.sh --call FUNCTION ...` runs one function in its own process. xargs needs that, and so
# does `set -e`, which a shell ignores in a function whose result it is testing.
if [ "${1:-}" = --call ]; then
    "${@:2}"
    exit
fi

checks=()
for name in ${*:-${all_checks[*]}}; do
    if ! declare -F "check_$name" >/dev/null; then
        say "unknown check '$name': use one of ${all_checks[*]}"
        exit 2
    elif [ "$name" = conda ] && ! conda_program >/dev/null; then
        say "conda is NOT checked: none of micromamba, mamba and conda is on PATH"
        [ $# -eq 0 ] || exit 1
    else
        checks+=("$name")
    fi
done

mkdir -p "$out"
if [[ " ${checks[*]} " =~ \ (debian13|wheel)\  ]]; then
    as_root true # sudo asks for its password now, and not from a job whose output is hidden
    OTFS_TREES=$(mktemp -d /var/tmp/gr-otfs-debian13.XXXXXX)
    export OTFS_TREES
    trap 'as_root rm -rf --one-file-system "$OTFS_TREES"' EXIT
fi

echo "== preparing, with logs in $out"
printf '%s\n' "${checks[@]}" | xargs -n 1 -P 3 "$0" --call prepare
summary=("$(printf '%-10s %-6s %5d s' preparing "" $SECONDS)")

status=0
for name in "${checks[@]}"; do
    echo "== $name"
    start=$SECONDS result=FAILED
    if [ ! -e "$out/$name.ready" ]; then
        tail -n 60 "$out/$name.log"
    elif "$0" --call "check_$name"; then
        result=passed
    fi
    [ $result = passed ] || status=1
    summary+=("$(printf '%-10s %-6s %5d s' "$name" $result $((SECONDS - start)))")
    echo "-- ${summary[-1]}"
done
printf '%s\n' "== summary" "${summary[@]}"
exit $status
