// SPDX-License-Identifier: GPL-3.0-or-later
// Compiles the kernels of simd/ for each instruction set, on vectors of up to 256 bits, and
// dispatches to the best one at run time.
#include "core/equalizer/engine.h"

#include "core/support/refuse.h"

#define OTFS_WIDTH bits256

// Highway includes this file again for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/equalizer/engine.cc"
#include <hwy/foreach_target.h>

#include "core/equalizer/simd/band_engine-inl.h"
#include "core/equalizer/simd/convolve-inl.h"
#include "core/equalizer/simd/iterative_engine-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::core::HWY_NAMESPACE {

using namespace bits256;

engine* new_band_engine(precision type, buffer& storage)
{
    if (type == precision::float32)
        return new band_engine<float>(storage);
    return new band_engine<double>(storage);
}

iterative_engine* new_iterative_engine() { return new conjugate_gradients; }

void run_convolver(const taps& channel,
                   const time_intervals& intervals,
                   const sample* in,
                   int pitch,
                   sample* out)
{
    thread_local convolver kernel;
    kernel.run(channel, intervals, in, pitch, out);
}

int64_t target() { return HWY_TARGET; }

} // namespace gr::otfs::core::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::otfs::core {
namespace {

std::string target_name(int64_t target)
{
    if (target == HWY_AVX3)
        return "AVX-512";
    return target == HWY_SCALAR || target == HWY_EMU128 ? "portable" : hwy::TargetName(target);
}

const std::vector<int64_t>& usable_targets()
{
    static const std::vector<int64_t> targets = [] {
        const auto supported = hwy::SupportedAndGeneratedTargets();
        return std::vector<int64_t>(supported.begin(), supported.end());
    }();
    return targets;
}

} // namespace

HWY_EXPORT(new_band_engine);
HWY_EXPORT(new_iterative_engine);
HWY_EXPORT(run_convolver);
HWY_EXPORT(target);

std::unique_ptr<engine> make_band_engine(precision type, buffer& storage)
{
    return std::unique_ptr<engine>(HWY_DYNAMIC_DISPATCH(new_band_engine)(type, storage));
}

std::unique_ptr<iterative_engine> make_iterative_engine()
{
    return std::unique_ptr<iterative_engine>(HWY_DYNAMIC_DISPATCH(new_iterative_engine)());
}

void convolve(const taps& channel,
              const time_intervals& intervals,
              const sample* in,
              int pitch,
              sample* out)
{
    const flush_denormals mode;
    HWY_DYNAMIC_DISPATCH(run_convolver)(channel, intervals, in, pitch, out);
}

std::vector<std::string> instruction_sets()
{
    std::vector<std::string> names;
    for (const int64_t target : usable_targets())
        names.push_back(target_name(target));
    return names;
}

std::string instruction_set() { return target_name(HWY_DYNAMIC_DISPATCH(target)()); }

void select_instruction_set(const std::string& name)
{
    for (const int64_t target : usable_targets())
        if (target_name(target) == name)
            return hwy::SetSupportedTargetsForTest(target);
    refuse("this machine cannot run the instruction set '", name, "': the best it has is ",
           target_name(usable_targets().front()));
}

} // namespace gr::otfs::core
#endif
