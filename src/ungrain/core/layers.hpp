// The arithmetic of a network's layers, on rows of pixels whose channels lie side by side.
// V is a vector of floats, which the compiler maps to AVX2, SSE or NEON.
#pragma once

#include <cstring>

#include "planes.hpp"

namespace layers {

constexpr Index PANEL = 16;         // outputs whose weights lie together
constexpr Index ROWS = 6;           // pixels multiplied at once: twelve sums fill the registers
constexpr Index TILE = 4, SPAN = 6; // Winograd's F(4×4, 3×3), from Lavin and Gray, 2016
constexpr Index TILES_AT_ONCE = 24; // so that their transforms stay in the second-level cache

constexpr Index round_up(Index n, Index unit) { return (n + unit - 1) / unit * unit; }

template <class V> constexpr Index LANES = sizeof(V) / sizeof(float);

template <class V>
INLINE V load(const float *from) {
    V v;
    std::memcpy(&v, from, sizeof v);
    return v;
}

template <class V>
INLINE void store(float *to, V v) { std::memcpy(to, &v, sizeof v); }

// Lambert's continued fraction, which is within a millionth of tanh up to where it is cut off.
template <class V>
INLINE V tanh(V x) {
    const V limit = V{} + 7.6f;
    x = x > limit ? limit : x < -limit ? -limit : x;
    const V s = x * x;
    const V odd = ((((s + 2145) * s + 675675) * s + 64324260.f) * s + 1964187225.f) * s + 13749310575.f;
    const V even = ((((66 * s + 45045) * s + 7567560) * s + 413513100.f) * s + 6547290750.f) * s + 13749310575.f;
    return x * odd / even;
}

// The exponent, and a series for the logarithm of the rest, to within a millionth.
template <class V>
INLINE V log(V x) {
    using Bits = decltype(x > x);
    const Bits exponent = ((Bits)x - 0x3f3504f3) >> 23;  // the bits of √½
    const V rest = (V)((Bits)x - (exponent << 23)), t = (rest - 1) / (rest + 1), s = t * t;
    return __builtin_convertvector(exponent, V) * 0.69314718f + t * (2 + s * (2.f / 3 + s * (0.4f + s * (2.f / 7))));
}

// A layer's weights as positions × panels × inputs × PANEL. A gate's values come before its gates.
struct Weights {
    const float *matrix, *bias;
    Index inputs, outputs;
    bool gated;

    Index padded() const { return round_up(outputs, PANEL); }
    Index results() const { return gated ? outputs / 2 : outputs; }
};

// `count` pixels, rounded up to ROWS, times one position's matrix.
template <class V>
INLINE void multiply(const float *in, Index in_stride, Index count, const float *matrix, const Weights &w,
                     float *out, Index out_stride) {
    constexpr Index L = LANES<V>;
    const Index inputs = w.inputs;
    for (Index column = 0; column < w.outputs; column += 2 * L) {
        const float *panel = matrix + column / PANEL * PANEL * inputs + column % PANEL;
        for (Index first = 0; first < count; first += ROWS) {
            const float *pixels = in + first * in_stride;
            V left[ROWS] = {}, right[ROWS] = {};
            for (Index k = 0; k < inputs; ++k) {
                const V a = load<V>(panel + k * PANEL), b = load<V>(panel + k * PANEL + L);
                __builtin_prefetch(panel + (inputs + k) * PANEL);
                _Pragma("GCC unroll 6")
                for (Index r = 0; r < ROWS; ++r) {
                    const float x = pixels[r * in_stride + k];
                    left[r] += x * a, right[r] += x * b;
                }
            }
            _Pragma("GCC unroll 6")
            for (Index r = 0; r < ROWS; ++r) {
                store(out + (first + r) * out_stride + column, left[r]);
                store(out + (first + r) * out_stride + column + L, right[r]);
            }
        }
    }
}

// A 1×1 convolution of one row.
template <class V>
INLINE void pointwise(const float *in, Index in_stride, Index width, const Weights &w, float *out,
                      Index out_stride, float *scratch) {
    const Index padded = w.padded(), results = w.results();
    for (Index first = 0; first < width; first += 4 * ROWS) {
        const Index count = least(4 * ROWS, width - first);
        multiply<V>(in + first * in_stride, in_stride, count, w.matrix, w, scratch, padded);
        for (Index x = 0; x < count; ++x)
            for (Index c = 0; c < results; c += LANES<V>) {
                const float *sums = scratch + x * padded + c;
                V value = load<V>(sums) + load<V>(w.bias + c);
                if (w.gated) value *= tanh(load<V>(sums + results) + load<V>(w.bias + results + c));
                store(out + (first + x) * out_stride + c, value);
            }
    }
}

// Six samples to their values at the points 0, 1, −1, 2, −2 and infinity.
template <class V>
INLINE void spread(V d0, V d1, V d2, V d3, V d4, V d5, float *out, Index stride) {
    const V a = d4 - 4 * d2, b = d3 - 4 * d1, c = d4 - d2, d = d3 - d1;
    store(out, 4 * (d0 - d2) + c);
    store(out + stride, a + b);
    store(out + 2 * stride, a - b);
    store(out + 3 * stride, c + 2 * d);
    store(out + 4 * stride, c - 2 * d);
    store(out + 5 * stride, (d5 - d3) - 4 * d);
}

// Six products back to four samples.
template <class V>
INLINE void gather(const float *m, Index stride, V *out, Index step) {
    const V m1 = load<V>(m + stride), m2 = load<V>(m + 2 * stride);
    const V m3 = load<V>(m + 3 * stride), m4 = load<V>(m + 4 * stride);
    const V a = m1 + m2, b = m1 - m2, c = m3 + m4, d = m3 - m4;
    out[0] = load<V>(m) + a + c;
    out[step] = b + 2 * d;
    out[2 * step] = a + 4 * c;
    out[3 * step] = b + 8 * d + load<V>(m + 5 * stride);
}

template <class V>
INLINE void gather_tile(const float *products, Index stride, V *tile) {
    V half[TILE * SPAN];
    for (Index x = 0; x < SPAN; ++x) gather(products + x * stride, SPAN * stride, half + x, SPAN);
    for (Index y = 0; y < TILE; ++y)
        gather(reinterpret_cast<const float *>(half + y * SPAN), LANES<V>, tile + y * TILE, 1);
}

// One cache line more than is needed, so that the 36 positions do not share a set of the cache.
constexpr Index position_size(Index channels) { return round_up(TILES_AT_ONCE * channels, 32) + 16; }

inline Index scratch_size(Index in_stride, const Weights &w) {
    return SPAN * SPAN * (position_size(in_stride) + position_size(w.padded()));
}

// A 3×3 convolution, from six rows to four.
template <class V>
INLINE void winograd(const float *const *in, Index in_stride, Index width, const Weights &w,
                     float *const *out, Index out_stride, float *scratch) {
    constexpr Index L = LANES<V>;
    const Index padded = w.padded(), results = w.results(), tiles = (width + TILE - 1) / TILE;
    const Index value_size = position_size(in_stride), product_size = position_size(padded);
    float *values = scratch, *products = scratch + SPAN * SPAN * value_size;
    for (Index first = 0; first < tiles; first += TILES_AT_ONCE) {
        const Index count = least(TILES_AT_ONCE, tiles - first);
        for (Index t = 0; t < count; ++t)
            for (Index c = 0; c < w.inputs; c += L) {
                V half[SPAN * SPAN];
                for (Index x = 0; x < SPAN; ++x) {
                    const Index at = ((first + t) * TILE + x) * in_stride + c;
                    spread(load<V>(in[0] + at), load<V>(in[1] + at), load<V>(in[2] + at), load<V>(in[3] + at),
                           load<V>(in[4] + at), load<V>(in[5] + at), reinterpret_cast<float *>(half + x), SPAN * L);
                }
                for (Index y = 0; y < SPAN; ++y) {
                    const V *h = half + y * SPAN;
                    spread(h[0], h[1], h[2], h[3], h[4], h[5], values + y * SPAN * value_size + t * in_stride + c,
                           value_size);
                }
            }
        for (Index p = 0; p < SPAN * SPAN; ++p)
            multiply<V>(values + p * value_size, in_stride, count, w.matrix + p * padded * w.inputs, w,
                        products + p * product_size, padded);
        for (Index t = 0; t < count; ++t)
            for (Index c = 0; c < results; c += L) {
                V tile[TILE * TILE], gates[TILE * TILE];
                gather_tile(products + t * padded + c, product_size, tile);
                const V bias = load<V>(w.bias + c);
                for (V &value : tile) value += bias;
                if (w.gated) {
                    gather_tile(products + t * padded + results + c, product_size, gates);
                    const V gate_bias = load<V>(w.bias + results + c);
                    for (Index i = 0; i < TILE * TILE; ++i) tile[i] *= tanh(gates[i] + gate_bias);
                }
                for (Index i = 0; i < TILE * TILE; ++i)
                    store(out[i / TILE] + ((first + t) * TILE + i % TILE) * out_stride + c, tile[i]);
            }
    }
}

}  // namespace layers
