// SPDX-License-Identifier: GPL-3.0-or-later
#if defined(OTFS_ITERATIVE_ENGINE_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFS_ITERATIVE_ENGINE_INL_H
#undef OTFS_ITERATIVE_ENGINE_INL_H
#else
#define OTFS_ITERATIVE_ENGINE_INL_H
#endif

#include "core/channel/tones.h"
#include "core/equalizer/engine.h"
#include "core/equalizer/simd/tap_generator-inl.h"

#include <algorithm>

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH {

/*!
 * Conjugate gradients on Psi, for one cyclic block with a few paths far apart. A step costs two
 * products with the sparse H, where the factorisation would cost the square of the longest
 * delay. Here a vector's lanes are neighbouring samples.
 */
class conjugate_gradients final : public iterative_engine
{
public:
    bool solve(const geometry& shape,
               const taps& channel,
               double noise_var,
               int most_steps,
               const sample* received,
               double scale,
               sample* equalized) override
    {
        prepare(shape, channel);
        const int n = shape.length;
        const float factor = float(scale);
        for (int i = 0; i < n; i++) {
            d_p.re[i] = d_r.re[i] = factor * received[i].real();
            d_p.im[i] = d_r.im[i] = factor * received[i].imag();
        }
        double residual = norm(d_r), z_energy = 0;
        // Gauss-Radau quadrature, given that Psi >= floor, bounds the squared error of y in
        // Psi's own norm by radau * residual. That in turn bounds the squared error of z = H^H
        // y.
        const double floor = FLOOR_MARGIN * noise_var;
        double radau = 1 / floor;
        for (int step = 0; !(radau * residual <= TOLERANCE * TOLERANCE * z_energy); step++) {
            if (step == most_steps || !(residual < 1e30 && residual > 1e-20))
                return false;
            apply_adjoint();
            const double alpha = residual / (norm(d_u) + noise_var * norm(d_p));
            const double next = descend(float(alpha), float(noise_var), z_energy);
            const double beta = next / residual;
            const auto share = hn::Set(d, float(beta));
            for (int i = 0; i < d_padded; i += WIDTH) {
                const auto [r_re, r_im] = get(d_r, i);
                const auto [p_re, p_im] = get(d_p, i);
                put({hn::MulAdd(share, p_re, r_re), hn::MulAdd(share, p_im, r_im)}, d_p, i);
            }
            const double excess = radau - alpha;
            radau = excess > 0 ? excess / (floor * excess + beta) : 1 / floor;
            residual = next;
        }
        for (int i = 0; i < n; i++)
            equalized[i] = {d_z.re[i], d_z.im[i]};
        return true;
    }

private:
    static constexpr hn::ScalableTag<float> d{};
    using vector = hn::Vec<hn::ScalableTag<float>>;
    static constexpr int WIDTH = int(hn::MaxLanes(d)), STRIDE = GROUP * WIDTH, RUN = 256;
    static constexpr double TOLERANCE = 7e-5;
    // With a zero-padded frame, noise_var itself is an eigenvalue of Psi. Rounding moves it by
    // up to 1e-7 / noise_var of itself at each step, and a floor that ends up above it is no
    // bound at all. This one stays clear, and loosens the bound by 5% at most.
    static constexpr double FLOOR_MARGIN = 0.9;

    struct planes {
        float *re, *im;
    };
    struct values {
        vector re, im;

        HWY_INLINE values() {}
        HWY_INLINE values(vector real, vector imaginary) : re(real), im(imaginary) {}
    };

    static HWY_INLINE values get(planes from, int i)
    {
        return {hn::LoadU(d, from.re + i), hn::LoadU(d, from.im + i)};
    }

    static HWY_INLINE void put(values v, planes to, int i)
    {
        hn::StoreU(v.re, d, to.re + i);
        hn::StoreU(v.im, d, to.im + i);
    }

    static HWY_INLINE vector add_norm(vector sum, values v)
    {
        return hn::MulAdd(v.im, v.im, hn::MulAdd(v.re, v.re, sum));
    }

    static double total(vector v) { return hn::GetLane(hn::SumOfLanes(d, v)); }

    void prepare(const geometry& shape, const taps& channel)
    {
        d_shape = shape;
        d_channel = &channel;
        d_padded = (shape.length + RUN - 1) / RUN * RUN;
        const int margin = (channel.delays.back() / RUN + 1) * RUN,
                  pitch = d_padded + 2 * margin + WIDTH;
        const size_t terms = channel.terms.size(), most = channel.terms.capacity();
        d_tones.assign(channel.frequencies, d_padded + margin + RUN);
        float* next = d_memory.reserve<float>(8 * size_t(pitch) + 2 * RUN * most);
        std::fill_n(next, 8 * size_t(pitch), 0.f);
        for (planes* array : {&d_p, &d_r, &d_u, &d_z}) {
            *array = {next + margin, next + pitch + margin};
            next += 2 * pitch;
        }
        d_turns = {next, next + RUN * terms};
        for (size_t k = 0; k < terms; k++)
            for (int i = 0; i < RUN; i++) {
                const sample turn(d_tones.at(channel.terms[k].tone, i));
                d_turns.re[k * RUN + i] = turn.real();
                d_turns.im[k * RUN + i] = turn.imag();
            }
        d_anchors = d_anchor_memory.reserve<sample>(most);
    }

    double norm(planes a) const
    {
        double sum = 0;
        for (int first = 0; first < d_padded; first += RUN) {
            vector even = hn::Zero(d), odd = even;
            for (int i = first; i < first + RUN; i += 2 * WIDTH) {
                even = add_norm(even, get(a, i));
                odd = add_norm(odd, get(a, i + WIDTH));
            }
            sum += total(hn::Add(even, odd));
        }
        return sum;
    }

    //! Rows [first + i, first + i + STRIDE) of H x, or of H^H x.
    template <bool ADJOINT>
    HWY_INLINE void multiply(planes x, int first, int i, values* sum) const
    {
        OTFS_UNROLL
        for (int u = 0; u < GROUP; u++)
            sum[u] = {hn::Zero(d), hn::Zero(d)};
        for (int k = 0, terms = int(d_channel->terms.size()); k < terms; k++) {
            const vector a = hn::Set(d, d_anchors[k].real()),
                         b = hn::Set(d, d_anchors[k].imag());
            const int from = first + i + (ADJOINT ? 1 : -1) * d_channel->terms[k].delay;
            OTFS_UNROLL
            for (int u = 0; u < GROUP; u++) {
                const auto [c, s] = get(d_turns, k * RUN + i + u * WIDTH);
                const auto [re, im] = get(x, from + u * WIDTH);
                const vector g_re = hn::NegMulAdd(b, s, hn::Mul(a, c));
                const vector g_im = ADJOINT ? hn::NegMulSub(b, c, hn::Mul(a, s))
                                            : hn::MulAdd(b, c, hn::Mul(a, s));
                sum[u] = {hn::NegMulAdd(g_im, im, hn::MulAdd(g_re, re, sum[u].re)),
                          hn::MulAdd(g_im, re, hn::MulAdd(g_re, im, sum[u].im))};
            }
        }
    }

    number tap(const taps::term& term, int time) const
    {
        return times(term.weight, d_tones.at(term.tone, time));
    }

    void anchor(int first, bool adjoint)
    {
        sample* out = d_anchors;
        for (const taps::term& term : d_channel->terms)
            *out++ = sample(tap(term, first + adjoint * term.delay));
    }

    static void clear(planes x, int begin, int end)
    {
        std::fill(x.re + begin, x.re + end, 0.f);
        std::fill(x.im + begin, x.im + end, 0.f);
    }

    //! u = H^H p, with its end repeated before its start.
    void apply_adjoint()
    {
        const int n = d_shape.length, longest = d_channel->delays.back();
        for (int first = 0; first < d_padded; first += RUN) {
            anchor(first, true);
            for (int i = 0; i < RUN; i += STRIDE) {
                values sum[GROUP];
                multiply<true>(d_p, first, i, sum);
                OTFS_UNROLL
                for (int u = 0; u < GROUP; u++)
                    put(sum[u], d_u, first + i + u * WIDTH);
            }
        }
        // p is zero past its end. The terms that wrap, and whose phase jumps there, come here.
        for (const taps::term& term : d_channel->terms)
            for (int row = 0; row < term.delay; row++) {
                const number value =
                    times(std::conj(tap(term, row)), {d_p.re[row], d_p.im[row]});
                d_u.re[n + row - term.delay] += float(value.real());
                d_u.im[n + row - term.delay] += float(value.imag());
            }
        clear(d_u, d_shape.active, d_padded);
        std::copy_n(d_u.re + n - longest, longest, d_u.re - longest);
        std::copy_n(d_u.im + n - longest, longest, d_u.im - longest);
    }

    //! r -= alpha (H u + noise_var p) and z += alpha u. Returns |r|^2.
    double descend(float alpha, float noise_var, double& z_energy)
    {
        const vector step = hn::Set(d, alpha), noise = hn::Set(d, noise_var);
        double residual = z_energy = 0;
        for (int first = 0; first < d_padded; first += RUN) {
            anchor(first, false);
            vector r_sum = hn::Zero(d), z_sum = r_sum;
            for (int i = 0; i < RUN; i += STRIDE) {
                values sum[GROUP];
                multiply<false>(d_u, first, i, sum);
                OTFS_UNROLL
                for (int u = 0; u < GROUP; u++) {
                    const int at = first + i + u * WIDTH;
                    const auto inside = hn::FirstN(d, size_t(std::max(0, d_shape.length - at)));
                    const values p = get(d_p, at), h = get(d_u, at);
                    values r = get(d_r, at), z = get(d_z, at);
                    r = {hn::IfThenElseZero(
                             inside,
                             hn::NegMulAdd(step, hn::MulAdd(noise, p.re, sum[u].re), r.re)),
                         hn::IfThenElseZero(
                             inside,
                             hn::NegMulAdd(step, hn::MulAdd(noise, p.im, sum[u].im), r.im))};
                    z = {hn::MulAdd(step, h.re, z.re), hn::MulAdd(step, h.im, z.im)};
                    put(r, d_r, at);
                    put(z, d_z, at);
                    r_sum = add_norm(r_sum, r);
                    z_sum = add_norm(z_sum, z);
                }
            }
            residual += total(r_sum);
            z_energy += total(z_sum);
        }
        return residual;
    }

    geometry d_shape{};
    const taps* d_channel = nullptr;
    int d_padded = 0;
    tones d_tones;
    buffer d_memory, d_anchor_memory;
    planes d_p{}, d_r{}, d_u{}, d_z{}, d_turns{};
    sample* d_anchors = nullptr;
};

} // namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH
HWY_AFTER_NAMESPACE();

#endif
