// The matrix products of a network's layers, in floats or in 16-bit integers, which are twice as fast.
// V is a vector of floats, which the compiler maps to AVX-512, AVX2, SSE or NEON.
#pragma once

#include <cmath>
#include <cstdint>
#include <cstring>
#include <type_traits>
#ifdef __x86_64__
#include <immintrin.h>
#endif

#include "planes.hpp"

#define UNROLLED _Pragma("GCC unroll 6")

namespace layers {

constexpr Index PANEL = 16;  // outputs whose weights lie together
constexpr Index ROWS = 6;    // pixels multiplied at once: twelve sums fill the registers
constexpr Index LINE = 16;   // floats in a line of the cache

constexpr Index round_up(Index n, Index unit) { return (n + unit - 1) / unit * unit; }

using Floats4 = float __attribute__((vector_size(16)));
using Floats8 = float __attribute__((vector_size(32)));
using Floats16 = float __attribute__((vector_size(64)));
template <class V> constexpr Index LANES = sizeof(V) / sizeof(float);
template <class V> using Words = decltype(V{} > V{});  // as many 32-bit integers

template <class V>
INLINE V load(const float *from) {
    V v;
    std::memcpy(&v, from, sizeof v);
    return v;
}

template <class V>
INLINE void store(float *to, V v) { std::memcpy(to, &v, sizeof v); }

// A layer's weights as positions × panels × terms × PANEL. A gate's values come before its gates.
// With `quanta`, one for each position, a term is two 16-bit integers: an input of each half.
struct Weights {
    const float *matrix, *bias, *quanta;
    Index inputs, outputs;
    bool gated;

    Index terms() const { return quanta ? inputs / 2 : inputs; }
    Index padded() const { return round_up(outputs, PANEL); }
    Index results() const { return gated ? outputs / 2 : outputs; }
};

// The step at which inputs with these squares fit 16 bits. It also holds their length under 2¹⁶,
// and that of the weights is under 2¹⁵, so no sum can overflow.
INLINE float quantum(const float *squares, Index inputs) {
    Floats8 sums = {}, peaks = {};
    for (Index c = 0; c < inputs; c += LANES<Floats8>) {
        const Floats8 each = load<Floats8>(squares + c);
        sums += each, peaks = each > peaks ? each : peaks;
    }
    float sum = 0, peak = 1e-20f;
    for (Index i = 0; i < LANES<Floats8>; ++i) sum += sums[i], peak = peaks[i] > peak ? peaks[i] : peak;
    return std::sqrt(sum / 4 > peak ? sum / 4 : peak) / 32700;
}

// One pixel's inputs times `scale`, as pairs of integers. It reads and writes whole vectors.
template <class V>
INLINE void quantise(const float *in, Index inputs, float scale, float *out) {
    constexpr float ROUNDER = 3 << 22;  // a float this large has a whole number in its lowest bits
    for (Index c = 0; c < inputs / 2; c += LANES<V>) {
        const auto bits = [&](Index at) ALWAYS_INLINED { return (Words<V>)(load<V>(in + at) * scale + ROUNDER); };
        store(out + c, (bits(c) & 0xffff) | bits(c + inputs / 2) << 16);
    }
}

// Adds a pixel's term times the weights. Of pairs, it adds both products.
template <class V>
INLINE void accumulate(V &sums, const float *term, const V &weights) {
    if constexpr (std::is_same_v<V, Words<V>>) {
        const V pairs = V{} + load<std::int32_t>(term);
        sums += (pairs >> 16) * (weights >> 16) + (pairs << 16 >> 16) * (weights << 16 >> 16);
    } else {
        sums += *term * weights;
    }
}

#ifdef __x86_64__
#define WITH_AVX2 __attribute__((target("avx2,fma")))
#define WITH_AVX512 __attribute__((target("avx512f,avx512vl,avx512dq,avx512vnni,fma")))

WITH_AVX2 inline void accumulate(Words<Floats8> &sums, const float *term, const Words<Floats8> &weights) {
    sums += (Words<Floats8>)_mm256_madd_epi16(_mm256_set1_epi32(load<std::int32_t>(term)), (__m256i)weights);
}

WITH_AVX512 inline void accumulate(Words<Floats16> &sums, const float *term, const Words<Floats16> &weights) {
    sums = (Words<Floats16>)_mm512_dpwssd_epi32((__m512i)sums, _mm512_set1_epi32(load<std::int32_t>(term)), (__m512i)weights);
}
#endif

// `count` pixels, rounded up to ROWS, times C vectors of a matrix's columns. `put` gets each sum
// with its pixel and column. A sum has one order whatever the vector's width, so AVX2 and AVX-512
// give the same bits.
template <class Sum, Index C, class Put>
INLINE void multiply_columns(const float *in, Index in_stride, Index count, const float *matrix, Index terms,
                             Index column, Put put) {
    constexpr Index L = LANES<Sum>, PANELS = round_up(C * L, PANEL) / PANEL;
    const float *panel = matrix + column / PANEL * PANEL * terms + column % PANEL;
    for (Index first = 0; first < count; first += ROWS) {
        const float *pixels = in + first * in_stride;
        Sum sums[ROWS][C] = {};
        for (Index k = 0; k < terms; ++k) {
            Sum weights[C];
            UNROLLED
            for (Index c = 0; c < C; ++c) weights[c] = load<Sum>(panel + (c * L / PANEL * terms + k) * PANEL + c * L % PANEL);
            UNROLLED
            for (Index p = 0; p < PANELS; ++p) __builtin_prefetch(panel + ((PANELS + p) * terms + k) * PANEL);
            UNROLLED
            for (Index r = 0; r < ROWS; ++r)
                UNROLLED
                for (Index c = 0; c < C; ++c) accumulate(sums[r][c], pixels + r * in_stride + k, weights[c]);
        }
        UNROLLED
        for (Index r = 0; r < ROWS; ++r)
            UNROLLED
            for (Index c = 0; c < C; ++c) put(first + r, column + c * L, sums[r][c]);
    }
}

// The same for all the columns from `column` on, as many at a time as the registers hold.
template <class Sum, Index C = LANES<Sum> == PANEL ? 4 : 2, class Put>
INLINE void multiply_all(const float *in, Index in_stride, Index count, const float *matrix, const Weights &w, Put put,
                         Index column = 0) {
    for (; column + C * LANES<Sum> <= round_up(w.outputs, least(2 * LANES<Sum>, PANEL)); column += C * LANES<Sum>)
        multiply_columns<Sum, C>(in, in_stride, count, matrix, w.terms(), column, put);
    if constexpr (LANES<Sum> == PANEL && C > 1) multiply_all<Sum, C - 1>(in, in_stride, count, matrix, w, put, column);
}

// The pixels times the weights at one position. Integer pixels come with their `quanta`.
template <class V, class Put>
INLINE void multiply(const float *in, Index in_stride, const float *quanta, Index count, const Weights &w,
                     Index position, Put put) {
    const float *matrix = w.matrix + position * w.padded() * w.terms();
    if (!w.quanta) return multiply_all<V>(in, in_stride, count, matrix, w, put);
    const float step = w.quanta[position];
    multiply_all<Words<V>>(in, in_stride, count, matrix, w, [=](Index x, Index c, Words<V> sum) ALWAYS_INLINED {
        put(x, c, __builtin_convertvector(sum, V) * (quanta[x] * step));
    });
}

}  // namespace layers
