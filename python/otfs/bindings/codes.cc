// SPDX-License-Identifier: GPL-3.0-or-later
#include "convert.h"

#include "kernels/ldpc.h"
#include "kernels/soft_bits.h"
#include "refuse.h"

#include <gnuradio/fec/cc_decoder.h>

#include <optional>

namespace gr::otfs::python {
namespace {

//! gr-fec's decoder for one terminated block. Its own bindings would hold the GIL.
class viterbi
{
public:
    viterbi(int bits, const std::vector<int>& polynomials)
        : d_decoder(fec::code::cc_decoder::make(bits, 7, 2, polynomials, 0, 0, CC_TERMINATED))
    {
    }

    bytes decode(const bytes& soft)
    {
        require_size(soft, d_decoder->get_input_size());
        bytes result(d_decoder->get_output_size());
        uint8_t* const out = result.mutable_data();
        {
            const py::gil_scoped_release unlocked;
            d_decoder->generic_work(const_cast<uint8_t*>(soft.data()), out);
        }
        return result;
    }

private:
    const fec::generic_decoder::sptr d_decoder;
};

bytes encode_words(const kernels::ldpc& code, const bytes& messages)
{
    const py::ssize_t count = messages.size() / code.k;
    require_size(messages, count * code.k);
    bytes words({count, py::ssize_t(code.n)});
    uint8_t* const out = words.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        for (py::ssize_t i = 0; i < count; i++)
            code.encode(messages.data() + i * code.k, out + i * code.n);
    }
    return words;
}

//! The messages, each word's iterations, and if \p soft its extrinsic LLRs.
py::tuple decode_words(const kernels::ldpc& code, const floats& llrs, bool soft)
{
    const py::ssize_t count = llrs.size() / code.n;
    require_size(llrs, count * code.n);
    bytes messages({count, py::ssize_t(code.k)});
    array<int> iterations(count);
    floats extrinsic({count, py::ssize_t(soft ? code.n : 0)});
    uint8_t* const bits = messages.mutable_data();
    int* const taken = iterations.mutable_data();
    float* const learnt = extrinsic.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        for (py::ssize_t i = 0; i < count; i++)
            taken[i] = code.decode(llrs.data() + i * code.n, bits + i * code.k,
                                   soft ? learnt + i * code.n : nullptr);
    }
    return py::make_tuple(messages, iterations, extrinsic);
}

kernels::noisy_levels
to_levels(int bits, float spacing, const floats& values, const floats& precisions)
{
    const bool shared = precisions.size() == 1;
    require_size(precisions, shared ? 1 : values.size());
    if (bits < 1 || bits > 4)
        refuse("an axis cannot have ", bits, " bits: use 1 to 4");
    return {bits, spacing, values.data(), precisions.data(), size_t(values.size()), shared};
}

floats bit_llrs(int bits, float spacing, const floats& values, const floats& precisions)
{
    const auto heard = to_levels(bits, spacing, values, precisions);
    floats llrs({py::ssize_t(bits), values.size()});
    float* const out = llrs.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        kernels::bit_llrs(heard, out);
    }
    return llrs;
}

floats level_moments(int bits,
                     float spacing,
                     const floats& values,
                     const floats& precisions,
                     const std::optional<floats>& priors)
{
    const auto heard = to_levels(bits, spacing, values, precisions);
    if (priors)
        require_size(*priors, bits * values.size());
    floats moments({py::ssize_t(2), values.size()});
    float* const out = moments.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        kernels::level_moments(heard, priors ? priors->data() : nullptr, out,
                               out + heard.count);
    }
    return moments;
}

} // namespace

void bind_codes(py::module& module)
{
    py::class_<viterbi>(module, "Viterbi")
        .def(py::init<int, const std::vector<int>&>())
        .def("decode", &viterbi::decode);
    py::class_<kernels::ldpc>(module, "Ldpc")
        .def(py::init<int, int>())
        .def_readonly("graph", &kernels::ldpc::graph)
        .def_readonly("lifting", &kernels::ldpc::lifting)
        .def("encode", &encode_words)
        .def("decode", &decode_words);
    module.def("bit_llrs", &bit_llrs);
    module.def("level_moments", &level_moments);
}

} // namespace gr::otfs::python
