// SPDX-License-Identifier: GPL-3.0-or-later
// Fuzzes the channel tag's parser. Random and mutated tags must be refused, or equalize to
// finite samples.
#include <gnuradio/otfs/channel_tag.h>
#include <gnuradio/otfs/lmmse_solver.h>

#include <algorithm>
#include <cmath>
#include <iostream>
#include <random>

namespace {

std::mt19937 generator(1);

//! Returns an ordinary number, or one at an edge of what floats can hold.
double odd_number()
{
    const double values[] = {0,      1,     -1,  0.5,  3,     12,  12.5,
                             1e-320, 1e-40, 1e9, 1e30, 1e308, NAN, INFINITY};
    return generator() % 2 ? values[generator() % std::size(values)]
                           : generator() % 700 / 100.0;
}

//! Returns a PMT of a random type, with \p size elements if it is a vector.
pmt::pmt_t anything(size_t size, int depth = 0)
{
    std::vector<double> reals(size);
    std::generate(reals.begin(), reals.end(), odd_number);
    switch (generator() % (depth > 2 ? 9 : 12)) {
    case 0:
        return pmt::PMT_NIL;
    case 1:
        return pmt::intern("gains");
    case 2:
        return pmt::from_double(odd_number());
    case 3:
        return pmt::make_u8vector(size, 1);
    case 4:
        return pmt::make_s64vector(size, generator() % 2 ? INT64_MIN : 2);
    case 5:
        return pmt::make_c32vector(size, {1, float(generator() % 2)});
    case 9:
        return pmt::cons(anything(size, depth + 1), anything(size, depth + 1));
    case 10:
        return pmt::make_vector(size, anything(size, depth + 1));
    case 11:
        return pmt::make_tuple(anything(size, depth + 1));
    default:
        return pmt::init_f64vector(size, reals);
    }
}

//! Returns the dictionary with the values of some of its four keys replaced by anything.
pmt::pmt_t mutated(pmt::pmt_t tag, bool sampled, size_t size, int changes)
{
    const char* const keys[] = {"gains", "delays",     "dopplers", "noise_var",
                                "taps",  "num_delays", "step"};
    while (changes-- > 0)
        tag = pmt::dict_add(tag, pmt::intern(keys[3 * sampled + generator() % 4]),
                            anything(size));
    return tag;
}

//! Returns a mutated tag of one sender.
pmt::pmt_t link_tag(bool sampled, int changes)
{
    using namespace gr::otfs;
    const size_t size = generator() % (sampled ? 13 : 4);
    const channel_state link =
        sampled ? channel_state{{}, 0.1, {std::vector<std::complex<float>>(size, 1), 2, 20}}
                : channel_state{std::vector<path>(size, {1, 2, 3}), 0.1};
    return mutated(channel_to_pmt(link), sampled, size, changes);
}

//! Returns a tag whose `links` are mostly two, each of paths or of taps, and mutated or not.
pmt::pmt_t two_sender_tag()
{
    const size_t senders = generator() % 4 ? 2 : generator() % 4;
    pmt::pmt_t links = pmt::make_vector(senders, pmt::PMT_NIL);
    for (size_t sender = 0; sender < senders; sender++)
        pmt::vector_set(links, sender,
                        generator() % 10 ? link_tag(generator() % 2, generator() % 2)
                                         : anything(2));
    if (generator() % 2)
        links = generator() % 5 ? pmt::to_tuple(links) : anything(senders);
    const pmt::pmt_t noise_var = generator() % 5 ? pmt::from_double(odd_number()) : anything(1);
    return pmt::dict_add(pmt::dict_add(pmt::make_dict(), pmt::intern("links"), links),
                         pmt::intern("noise_var"), noise_var);
}

} // namespace

int main()
{
    using namespace gr::otfs;
    constexpr int TRIALS = 300000, GRID = 16 * 4;
    const std::vector<std::complex<float>> samples(GRID + 12, {1, -1});
    const std::complex<float>* const received[] = {samples.data(), samples.data()};
    lmmse_solver solver;
    std::vector<channel_state> links;
    int solved[MAX_STREAMS] = {}, failed = 0;
    for (int trial = 0; trial < TRIALS; trial++) {
        const pmt::pmt_t tag = trial % 10 == 0 ? anything(generator() % 13)
                               : trial % 3     ? link_tag(trial / 4 % 2, 1 + generator() % 3)
                                               : two_sender_tag();
        try {
            links_from_pmt(tag, links);
            // As many antennas as streams. The second has the links the other way round.
            const int streams = int(links.size());
            std::vector<channel_state> channels = links;
            channels.insert(channels.end(), links.rbegin(), links.rend());
            std::vector<std::complex<float>> out(streams * GRID);
            solver.set_channels({16, 4, 12, frame_kind(trial % 4), streams}, channels.data(),
                                streams);
            solver.equalize_antennas(received, out.data());
            failed += !std::isfinite(std::abs(out[generator() % out.size()])) ||
                      !(solver.gain() <= 1);
            solved[streams - 1]++;
        } catch (const std::invalid_argument&) {
        }
    }
    std::cout << solved[0] << " tags of one sender and " << solved[1] << " of two were usable\n"
              << TRIALS - failed << " passed, " << failed << " failed\n";
    return failed > 0 || solved[0] < TRIALS / 150 || solved[1] < TRIALS / 150;
}
