// The matrix products of a network's layers.
// V is a vector of floats, which the compiler maps to AVX-512, AVX2, SSE or NEON.
#pragma once

#include <cstring>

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

template <class V>
INLINE V load(const float *from) {
    V v;
    std::memcpy(&v, from, sizeof v);
    return v;
}

template <class V>
INLINE void store(float *to, V v) { std::memcpy(to, &v, sizeof v); }

// A layer's weights as positions × panels × inputs × PANEL. A gate's values come before its gates.
struct Weights {
    const float *matrix, *bias;
    Index inputs, outputs;
    bool gated;

    Index padded() const { return round_up(outputs, PANEL); }
    Index results() const { return gated ? outputs / 2 : outputs; }
};

// `count` pixels, rounded up to ROWS, times C vectors of a matrix's columns. `put` gets each sum
// with its pixel and column. A sum has one order whatever the vector's width, so AVX2 and AVX-512
// give the same bits.
template <class V, Index C, class Put>
INLINE void multiply_columns(const float *in, Index in_stride, Index count, const float *matrix, Index inputs,
                             Index column, Put put) {
    constexpr Index L = LANES<V>, PANELS = round_up(C * L, PANEL) / PANEL, HALF = ROWS / 2;
    const float *panel = matrix + column / PANEL * PANEL * inputs + column % PANEL;
    for (Index first = 0; first < count; first += ROWS) {
        const float *halves[] = {in + first * in_stride, in + (first + HALF) * in_stride};
        V sums[ROWS][C] = {};
        for (Index k = 0; k < inputs; ++k) {
            V weights[C];
            UNROLLED
            for (Index c = 0; c < C; ++c) weights[c] = load<V>(panel + (c * L / PANEL * inputs + k) * PANEL + c * L % PANEL);
            UNROLLED
            for (Index p = 0; p < PANELS; ++p) __builtin_prefetch(panel + ((PANELS + p) * inputs + k) * PANEL);
            UNROLLED
            for (Index r = 0; r < ROWS; ++r)
                UNROLLED
                for (Index c = 0; c < C; ++c) sums[r][c] += halves[r / HALF][r % HALF * in_stride] * weights[c];
            // Left to itself, GCC keeps a pointer for each row, and runs out of registers.
            asm("" : "+r"(++halves[0]), "+r"(++halves[1]));
        }
        UNROLLED
        for (Index r = 0; r < ROWS; ++r)
            UNROLLED
            for (Index c = 0; c < C; ++c) put(first + r, column + c * L, sums[r][c]);
    }
}

// The same for all the columns from `column` on, as many at a time as the registers hold.
template <class V, Index C = LANES<V> == PANEL ? 4 : 2, class Put>
INLINE void multiply(const float *in, Index in_stride, Index count, const float *matrix, const Weights &w, Put put,
                     Index column = 0) {
    for (; column + C * LANES<V> <= round_up(w.outputs, least(2 * LANES<V>, PANEL)); column += C * LANES<V>)
        multiply_columns<V, C>(in, in_stride, count, matrix, w.inputs, column, put);
    if constexpr (LANES<V> == PANEL && C > 1) multiply<V, C - 1>(in, in_stride, count, matrix, w, put, column);
}

}  // namespace layers
