// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/sync/blanking.h"

#include "core/support/robust.h"

#include <algorithm>

namespace gr::otfs::core {
namespace {

// An impulse with this many times the expected power rings in the matched filter.
constexpr float RINGING = 100;
// A sample is cut out if it has this many times the median power, within so many pieces of a
// hit.
constexpr float LOUD_SAMPLE = 12;
constexpr int CUT_REACH = 3;
// A Zadoff-Chu pilot is erased if it has lost more than this share; an impulse, if it lost any.
constexpr double RUINED = 0.3;

//! Returns the samples with the DC offset in the place of the loud ones that are near a hit.
//! Each piece's share in \p kept is lowered by the samples that it loses.
std::vector<sample> cut_out_loud_samples(const impulse_detector& detector,
                                         const received_burst& raw,
                                         const floats& excess,
                                         floats& kept)
{
    const std::vector<uint8_t> near_hit = dilate(excess, CUT_REACH);
    const sample dc = raw.front_end.dc;
    std::vector<sample> samples(raw.samples, raw.samples + raw.count);
    floats power(raw.count);
    for (int n = 0; n < raw.count; n++)
        power[n] = std::norm(samples[n] - dc);
    const float loud = LOUD_SAMPLE * approximate_median(power);
    for (int n = 0; n < raw.count; n++) {
        if (!(power[n] > loud))
            continue;
        if (const int piece = detector.piece_of(n, raw.front_end); near_hit[piece]) {
            samples[n] = dc;
            kept[piece] = std::max(kept[piece] - 1.f / (OVERSAMPLING * PIECE), 0.f);
        }
    }
    return samples;
}

//! Weights each piece that is hit by 1 / r, in the body and in \p kept. The symbols after the
//! last whole piece go with that piece.
void attenuate(sample* body, int length, const floats& excess, floats& kept)
{
    const int pieces = int(excess.size());
    for (int piece = 0; piece < pieces; piece++) {
        if (!(excess[piece] > 1))
            continue;
        const float weight = 1 / excess[piece];
        const int end = piece + 1 < pieces ? PIECE * (piece + 1) : length;
        for (int i = PIECE * piece; i < end; i++)
            body[i] *= weight;
        kept[piece] *= weight;
    }
}

//! Sets the measuring rows of the ruined pilots to zero, unless that would leave no pilot.
void erase_ruined_pilots(const impulse_detector& detector, sample* body, const floats& blanked)
{
    const burst& format = detector.format();
    std::vector<double> lost(format.num_pilots), pieces(format.num_pilots);
    for (int piece = 0; piece < detector.num_pieces(); piece++)
        if (const int pilot = detector.pilot_of(piece); pilot != impulse_detector::NO_PILOT) {
            lost[pilot] += blanked[piece];
            pieces[pilot]++;
        }
    std::vector<int> ruined;
    for (int pilot = 0; pilot < format.num_pilots; pilot++)
        if (lost[pilot] > (format.impulse_pilot ? 0 : RUINED * pieces[pilot]))
            ruined.push_back(pilot);
    if (int(ruined.size()) < format.num_pilots)
        for (const int pilot : ruined)
            std::fill_n(body + format.measuring_start(pilot), format.period(), sample());
}

} // namespace

blanking blank_impulses(const impulse_detector& detector, sample* body, received_burst raw)
{
    const burst& format = detector.format();
    impulses hits = detector.detect(body, raw);
    if (hits.excess.empty())
        return {hits.noise_power, {}};

    floats kept(detector.num_pieces(), 1);
    if (peak(hits.excess) > RINGING) {
        const std::vector<sample> cut = cut_out_loud_samples(detector, raw, hits.excess, kept);
        match_pulses(cut.data(), format.body_length, format.pulses(), raw.front_end, body);
        hits = detector.detect(body, {cut.data(), raw.count, raw.front_end});
    }
    attenuate(body, format.body_length, hits.excess, kept);
    floats blanked(kept.size());
    for (size_t piece = 0; piece < kept.size(); piece++)
        blanked[piece] = 1 - kept[piece];
    erase_ruined_pilots(detector, body, blanked);
    return {hits.noise_power, std::move(blanked)};
}

} // namespace gr::otfs::core
