#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-3.0-or-later
# Builds the project with sanitizers and runs its C++ under them. Any report fails the check.
#
#   address   AddressSanitizer and UndefinedBehaviorSanitizer, over the programs in tests/native
#             and over Python tests that reach both extension modules
#   threads   ThreadSanitizer, over the solvers' pool and over every block class in a flowgraph
#
# build-address and build-threads only build. ./run check calls this, with its Python on PATH.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
out=$root/build/checks

# build NAME FLAGS [TARGET...]. The build type is one that adds no flags of its own.
build() {
    cmake -S "$root" -B "$out/$1" -G Ninja -DCMAKE_BUILD_TYPE=Sanitize "-DCMAKE_CXX_FLAGS=$2" \
        -DOTFS_BLOCKS=ON -DOTFS_NATIVE_CHECKS=ON -DOTFS_WERROR=ON >/dev/null
    ninja -C "$out/$1" "${@:3}" | grep -v '^\[\|^ninja: [En]\|^-- ' || [ "${PIPESTATUS[0]}" -eq 0 ]
}

build-address() {
    build address "-O1 -g1 -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
}

# The instruction sets share their locks and their data, so one of them is enough here.
build-threads() {
    build threads "-O1 -g1 -fsanitize=thread -DHWY_COMPILE_ONLY_STATIC" threads flowgraph
}

# The Python tests that run under the sanitizers. Between them they call every function of both
# extension modules, and run every block class. None depends on the machine's speed.
python_tests=(
    test_arrays.py
    test_constellations.py
    test_endpoints.py
    test_vector_peak.py
    test_fading.py::test_the_papers_channel_is_on_whole_bins
    test_any_data.py::test_each_remedy_mends_its_trouble_unless_it_is_switched_off
    test_coded_sweeps.py::test_the_capacity_is_the_dense_determinant
    test_pilots.py::test_{long_blocks_of_taps_slow_and_fast,one_tag_carries_taps_to_every_block}
    test_modem_arrays.py::test_{receive_gives_the_receivers_packets_facts_and_counts,samples_that_are_not_finite_are_counted_and_said}
    test_blocks.py::test_{both_equalizers_give_the_dense_estimate_for_the_tagged_channel,tags_keep_their_places}
    test_blocks.py::test_{blocks_outlive_their_python_names,stop_then_start,threads_change_nothing_in_the_output}
    test_faults.py::test_a_{malformed_tag,non_finite_sample,part_frame_is_counted}
    test_faults.py::test_a_message_sets_the_channel_and_a_bad_one_changes_nothing
    test_restarts.py::test_{what_is_lost_is_counted_to_the_item,the_transmitter}
    test_mismatches.py::test_an_emulator_between_the_framer_and_frame_sync
    test_estimators.py::test_{any_frame_at_any_level,silence_and_noise_give_a_channel_that_can_be_used}
    test_ldpc.py::test_{each_instruction_set_gives_the_same_bits,the_decoder_block_tags_a_failed_word}
    test_air.py::test_{every_frame_crosses_offsets_echoes_and_a_poor_radio,noise_gives_no_frame_and_nans_are_counted}
    test_air_tags.py::test_each_antenna_keeps_its_own_tags_with_their_source
    test_air_format.py::test_a_{version_1_recording,recording_of_ldpc_on_two_antennas}_decodes
    test_antenna_lags.py::test_frame_sync_aligns_the_papers_frames
    test_disturbances.py::test_the_papers_blocks_have_the_same_remedies
    test_modem_faults.py::test_{damage_costs_only_the_packet_that_it_touches,other_signals_give_no_frame}
    test_threads.py::test_{the_stages_give_what_the_receiver_does,a_frame_that_raises_on_one_thread_costs_no_other}
    test_times.py::test_the_stages_give_the_time_too
    test_guarded_graph.py
    test_exits.py::test_a_script_that_ends_while_its_threads_are_busy_keeps_its_own_status
)

# The sanitizers cannot map their shadow memory under the address randomisation of new kernels.
run() { timeout 900 setarch -R "$@"; }

# Python is not instrumented, so the runtime is preloaded, with the C++ library whose exceptions
# it intercepts. Python frees little at its exit, so only the native programs are checked for
# leaks. Reports go to files, since a test may expect its own subprocess to fail. GCC's
# UndefinedBehaviorSanitizer writes to stderr regardless, so pytest must not capture that.
run_python_tests() {
    local reports=$out/address/reports compiler status=0
    compiler=$(sed -n 's/^CMAKE_CXX_COMPILER:[A-Z]*=//p' "$out/address/CMakeCache.txt")
    rm -rf "$reports"
    mkdir "$reports" || return
    run env "PYTHONPATH=$out/address/python" \
        "LD_PRELOAD=$("$compiler" -print-file-name=libasan.so) $("$compiler" -print-file-name=libstdc++.so)" \
        "ASAN_OPTIONS=detect_leaks=0:log_path='$reports/address'" \
        "UBSAN_OPTIONS=print_stacktrace=1:log_path='$reports/undefined'" \
        python -m pytest -q -p no:cacheprovider --timeout 400 --capture sys \
        "${python_tests[@]/#/$root/tests/}" || status=$?
    if [ -n "$(ls "$reports")" ]; then
        cat "$reports"/*
        return 1
    fi
    return $status
}

run_native_programs() {
    for source in "$root"/tests/native/*.cc; do
        run "$out/address/tests/native/$(basename "$source" .cc)"
    done
}

address() {
    build-address
    local log=$out/address/native.log status=0
    run_native_programs >"$log" 2>&1 &
    run_python_tests || status=$?
    wait $! || status=$?
    cat "$log"
    return $status
}

threads() {
    build-threads
    for program in threads flowgraph; do
        TSAN_OPTIONS="suppressions='$root/tests/native/thread_suppressions.txt'" \
            run "$out/threads/tests/native/$program"
    done
}

case ${1:-} in
    address | threads | build-address | build-threads) "$1" ;;
    *) echo "usage: $0 address | threads | build-address | build-threads" >&2; exit 2 ;;
esac
