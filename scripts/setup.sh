# SPDX-License-Identifier: GPL-3.0-or-later
# shellcheck shell=bash disable=SC2154
# The set-up behind ./run: the system's packages, the build, and a venv for what only pip has.
# The script that sources this one defines $root, the checkout.

# $conda is the conda environment whose GNU Radio is first on PATH, or empty. There apt and root
# are never used, and the build has its own folders, so that one checkout serves both kinds.
conda=$(command -v gnuradio-config-info || true)
conda=${conda%/bin/*}
if [ -n "$conda" ] && [ -d "$conda/conda-meta" ]; then
    build=$root/build/conda venv=$root/build/conda-venv
else
    build=$root/build/dev venv=$root/build/venv conda=
fi

# Debian packages and Python requirements: those always needed, then by command.
apt_core=(g++ cmake ninja-build pkg-config libfftw3-dev libopenblas-dev python3-dev python3-venv)
apt_base=("${apt_core[@]}" pybind11-dev python3-numpy python3-scipy python3-matplotlib
    python3-threadpoolctl python3-tqdm python3-cloudpickle python3-jsonschema python3-pyqtgraph)
apt_grc=(gir1.2-gtk-3.0 librsvg2-common adwaita-icon-theme)
apt_pytest=(python3-pytest python3-pytest-timeout python3-pytest-xdist python3-hypothesis)
apt_test=("${apt_pytest[@]}" xvfb xauth gir1.2-gtk-3.0 python3-distributed libsoapysdr-dev uhd-soapysdr iproute2
    dpkg-dev file git)
apt_check=("${apt_test[@]}" ccache g++-aarch64-linux-gnu qemu-user clang debootstrap debian-archive-keyring
    iperf3 iputils-ping)
apt_deb=(dpkg-dev file)
apt_lint=(ccache)
apt_none=()
apt_notebooks=()
pip_base=(sigmf==1.14.0)
pip_check=(atheris==3.0.0)
pip_deb=()
pip_grc=()
pip_none=()
pip_notebooks=(jupyterlab matplotlib-inline==0.1.7) # later ones fail on Debian 12's Matplotlib
pip_test=()
pip_lint=(ruff==0.14.0 mypy==1.18.2 clang-format==18.1.8 sphinx==8.1.3 docutils==0.21.2
    sphinx-markdown-builder==0.6.8)
if [ -n "$conda" ]; then # environment.yml has these, but an environment made by hand may not
    pip_base+=(scipy matplotlib threadpoolctl tqdm cloudpickle)
    pip_test+=(pytest pytest-timeout pytest-xdist hypothesis distributed)
fi

# The oldest versions that will do. Without the second kind, only one display fails.
declare -A oldest=([gnuradio]=3.10 [gnuradio-dev]=3.10 [libhwy-dev]=1.0 [cmake]=3.18 [python3-dev]=3.10)
declare -A oldest_optional=([python3-pyqtgraph]=0.13)

say() { echo "run: $*" >&2; }

may_be_root() { [ "$(id -u)" -eq 0 ] || command -v sudo >/dev/null; }

as_root() {
    if [ "$(id -u)" -eq 0 ]; then
        "$@"
    elif may_be_root; then
        sudo "$@"
    else
        say "there is no sudo here. As root, run: $*"
        exit 1
    fi
}

# Prints the URL of the Debian mirror that this machine uses, or nothing on another system.
debian_mirror() {
    # shellcheck disable=SC2016
    echo "${OTFS_DEBIAN_MIRROR:-$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' 2>/dev/null | sed -n 1p)}"
}

# private_apt FOLDER ARGUMENTS... runs apt-get with its lists and downloads in FOLDER, as if no
# package were installed. It needs no root, and leaves the system as it is.
private_apt() {
    mkdir -p "$1/lists/partial" "$1/archives/partial"
    (cd "$1/archives" && apt-get -qq -o "Dir::State::Lists=$1/lists" -o Dir::State::status=/dev/null \
        -o "Dir::Cache=$1" -o Debug::NoLocking=1 -o APT::Sandbox::User="$(id -un)" "${@:2}")
}

# With ccache, the builds of the checks and of a wheel share their objects with the main build. Its
# keys hold paths relative to the build folder, so each of those lies directly under build/.
use_compiler_cache() {
    if [ -z "${CMAKE_CXX_COMPILER_LAUNCHER+set}" ] && [ -z "$conda" ] && command -v ccache >/dev/null; then
        export CMAKE_CXX_COMPILER_LAUNCHER=ccache CCACHE_BASEDIR=$root CCACHE_DIR=${CCACHE_DIR:-$root/build/ccache}
    fi
}

# Says what must be installed, and exits.
list_requirements() {
    if [ -n "$conda" ]; then
        say "bring this environment up to date, then run this again: conda env update --prefix $conda --file $root/environment.yml"
        exit 1
    fi
    cat >&2 <<'EOF'
run: install these with your system's package manager, then run this again:
  GNU Radio 3.10 with its development files, and the pybind11 it was built with
  a C++17 compiler, CMake 3.18, Ninja, pkg-config, Google Highway 1.0, FFTW, VOLK, OpenBLAS
  for GNU Radio's Python: venv, NumPy, SciPy, Matplotlib, threadpoolctl, tqdm, cloudpickle
  for the tests: pytest with its timeout and xdist plugins, Hypothesis, Xvfb, Dask's distributed
Or let conda bring them all, with no root: conda env create --file environment.yml
EOF
    exit 1
}

# too_old PACKAGE LEAST: says so if the version that is here, or that apt would bring, is older.
too_old() {
    local version
    version=$(dpkg-query -W -f '${db:Status-Status} ${Version}\n' "$1" 2>/dev/null | sed -n '1s/^installed //p')
    [ -n "$version" ] || version=$(LC_ALL=C apt-cache policy "$1" | sed -n 's/^ *Candidate: \([0-9]\)/\1/p' | sed -n 1p)
    [ -z "$version" ] || dpkg --compare-versions "${version#*:}" lt "$2~" || return 1
    say "$1 must be $2 or later, and this system has ${version:-none}"
}

# refuse_old_packages PACKAGE... exits, with the ways out, if one that is needed is too old.
refuse_old_packages() {
    local package old=()
    for package; do
        if [ -n "${oldest[$package]:-}" ] && too_old "$package" "${oldest[$package]}"; then
            old+=("$package")
        elif [ -n "${oldest_optional[$package]:-}" ] && too_old "$package" "${oldest_optional[$package]}"; then
            say "all but the delay-Doppler display will work"
        fi
    done
    [ ${#old[@]} -gt 0 ] || return 0
    say "nothing was installed. Use a newer system, such as Debian 12 or 13, or use conda:"
    say "conda env create --file environment.yml && conda activate gr-otfs"
    [ "${old[*]}" != libhwy-dev ] ||
        say "Or build Google Highway 1.0 or later from its source, install it under /usr/local, and run this again."
    exit 1
}

has_apt() { [ -z "$conda" ] && command -v apt-get >/dev/null && command -v dpkg-query >/dev/null; }

require_programs() {
    local program
    for program; do
        command -v "$program" >/dev/null || { say "$program is missing"; list_requirements; }
    done
}

# install_with_apt PACKAGE... installs those that are missing, and Highway.
install_with_apt() {
    local wanted=("$@") missing=() package installed
    # A Highway that was built from source must not get a second one beside it.
    pkg-config --atleast-version="${oldest[libhwy-dev]}" libhwy 2>/dev/null || wanted+=(libhwy-dev)
    installed=$(dpkg-query -W -f '${db:Status-Status}:${Package}\n' "${wanted[@]}" 2>/dev/null || true)
    for package in "${wanted[@]}"; do
        grep -qxF "installed:$package" <<<"$installed" || missing+=("$package")
    done
    if [ ${#missing[@]} -eq 0 ]; then
        [ -f "$build/build.ninja" ] || refuse_old_packages "${wanted[@]}"
        return 0
    fi
    say "these packages are missing: ${missing[*]}"
    if ! may_be_root; then
        say "there is no sudo here. As root, run: apt-get update && apt-get install --no-install-recommends ${missing[*]}"
        [ -z "$(apt-cache policy gnuradio)" ] || refuse_old_packages "${wanted[@]}"
        exit 1
    fi
    as_root apt-get update -qq || say "apt-get update failed; trying the lists already here"
    refuse_old_packages "${wanted[@]}"
    say "installing them with apt-get"
    as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null || list_requirements
}

# install_system_packages PACKAGE... installs them and GNU Radio, or without apt looks for the tools.
install_system_packages() {
    if ! has_apt; then
        require_programs gnuradio-config-info cmake ninja pkg-config "${CXX:-c++}"
        return
    fi
    case $(command -v gnuradio-config-info) in
        "" | /usr/bin/* | /bin/*) install_with_apt "$@" gnuradio gnuradio-dev ;;
        *) install_with_apt "$@" ;; # this GNU Radio was built from source
    esac
}

# CMake remembers its paths, so a moved or copied checkout starts afresh, as does another conda
# environment.
forget_other_paths() {
    local cache=$build/CMakeCache.txt
    [ -f "$cache" ] || return 0
    if ! grep -qxF "CMAKE_HOME_DIRECTORY:INTERNAL=$root" "$cache" ||
        { [ -n "$conda" ] && ! grep -qF "Gnuradio_DIR:PATH=$conda/" "$cache"; }; then
        rm -rf "$build" "$venv"
    fi
}

# Configures if need be, and builds what has changed.
compile() {
    local log=$root/build/cmake.log
    if [ ! -f "$build/build.ninja" ] || { [ -n "${OTFS_WERROR:-}" ] &&
        ! grep -qx "OTFS_WERROR:BOOL=$OTFS_WERROR" "$build/CMakeCache.txt"; }; then
        say "configuring and building, which takes a minute or two"
        cmake -S "$root" -B "$build" -G Ninja -DOTFS_BLOCKS=ON "-DOTFS_WERROR=${OTFS_WERROR:-OFF}" \
            ${conda:+"-DCMAKE_INSTALL_PREFIX=$conda" "-DCMAKE_PREFIX_PATH=$conda" -DCMAKE_INSTALL_LIBDIR=lib} >"$log" 2>&1 ||
            { cat "$log"; list_requirements; }
    fi
    ninja -C "$build" | { grep -Ev '^ninja: (Entering|no work)|Re-checking globbed' || true; }
}

# install_python_packages REQUIREMENT... installs them in a venv over GNU Radio's Python, whichever
# is first on PATH.
install_python_packages() {
    if [ ! -x "$venv/bin/python" ] || [ ! -f "$venv/installed" ]; then
        local python
        python=$(sed -n 's/^ *"python_executable": "\(.*\)",$/\1/p' "$build/python/gnuradio/otfs/_build.json")
        "$python" -m venv --clear --system-site-packages "$venv"
        # So that an installation carries the sigmf library, which Debian does not package.
        cmake -B "$build" -S "$root" "-DOTFS_BUNDLE_FROM=$(echo "$venv"/lib/python*/site-packages)" >/dev/null
        : >"$venv/installed"
    fi
    local requirement missing=()
    for requirement; do
        grep -qxF "$requirement" "$venv/installed" || missing+=("$requirement")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    say "installing with pip, inside build/: ${missing[*]}"
    # GNU Radio is tied to the system's NumPy, so pip may not bring another.
    "$venv/bin/python" -m pip install --quiet --quiet "${missing[@]}" \
        "numpy==$("$venv/bin/python" -c 'import numpy; print(numpy.__version__)')"
    printf '%s\n' "${missing[@]}" >>"$venv/installed"
}

# set_up [COMMAND] prepares all that this command of ./run needs, and prints only on stderr.
set_up() {
    local -n apt_extra=apt_${1:-none} pip_extra=pip_${1:-none}
    mkdir -p "$root/build"
    {
        ! command -v flock >/dev/null || flock 9
        install_system_packages "${apt_base[@]}" "${apt_extra[@]}"
        forget_other_paths
        use_compiler_cache
        compile
        install_python_packages "${pip_base[@]}" "${pip_extra[@]}"
    } 9>"$root/build/lock" >&2 </dev/null
}
