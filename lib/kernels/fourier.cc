// SPDX-License-Identifier: GPL-3.0-or-later
#include "fourier.h"

#include <fftw3.h>
#include <map>
#include <memory>
#include <tuple>

namespace gr::otfs::kernels {
namespace {

// FFTW has one planner for the whole process, GNU Radio's blocks included.
const bool PLANNER_IS_LOCKED = (fftwf_make_planner_thread_safe(), true);

constexpr size_t PLANS_KEPT = 32;

struct destroy {
    void operator()(fftwf_plan plan) const { fftwf_destroy_plan(plan); }
};

} // namespace

void fourier(const sample* in, int length, int count, direction way, sample* out)
{
    thread_local std::map<std::tuple<int, int, direction>,
                          std::unique_ptr<fftwf_plan_s, destroy>>
        plans;
    auto* const from = reinterpret_cast<fftwf_complex*>(const_cast<sample*>(in));
    auto* const to = reinterpret_cast<fftwf_complex*>(out);
    if (plans.size() > PLANS_KEPT)
        plans.clear();
    auto& plan = plans[{length, count, way}];
    if (!plan) // timed plans would take seconds to make, and round differently in each run
        plan.reset(fftwf_plan_many_dft(
            1, &length, count, from, nullptr, 1, length, to, nullptr, 1, length,
            way == direction::forward ? FFTW_FORWARD : FFTW_BACKWARD, FFTW_ESTIMATE));
    fftwf_execute_dft(plan.get(), from, to);
}

} // namespace gr::otfs::kernels
