// The arithmetic of a network's layers, on rows of pixels whose channels lie side by side.
#pragma once

#include "products.hpp"

namespace layers {

constexpr Index TILE = 6, SPAN = 8; // Winograd's F(6×6, 3×3), from Lavin and Gray, 2016
constexpr Index TILES_AT_ONCE = 12; // so that their transforms stay in the second-level cache
constexpr Index PIXELS_AT_ONCE = 4 * ROWS;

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

// A 1×1 convolution of one row. If there is a row `beside` it, that is added.
template <class V>
INLINE void pointwise(const float *in, Index in_stride, Index width, const Weights &w, const float *beside,
                      float *out, Index out_stride, float *scratch) {
    const Index results = w.results(), stride = w.gated ? w.padded() : out_stride;
    for (Index first = 0; first < width; first += PIXELS_AT_ONCE) {
        const Index count = least(PIXELS_AT_ONCE, width - first), at = first * out_stride;
        const float *pixels = in + first * in_stride, *bias = w.bias, *term = beside ? beside + at : nullptr;
        float *sums = w.gated ? scratch : out + at;
        multiply<V>(pixels, in_stride, count, w.matrix, w, [=](Index x, Index c, V sum) ALWAYS_INLINED {
            const Index place = x * stride + c, ahead = PIXELS_AT_ONCE * stride;
            sum += load<V>(bias + c);
            if (term) sum += load<V>(term + place), __builtin_prefetch(term + place + ahead);
            store(sums + place, sum), __builtin_prefetch(sums + place + ahead);
        });
        for (Index x = 0; w.gated && x < count; ++x)
            for (Index c = 0; c < results; c += LANES<V>) {
                const float *pixel = sums + x * stride + c;
                store(out + at + x * out_stride + c, load<V>(pixel) * tanh(load<V>(pixel + results)));
            }
    }
}

// Eight samples to their values at the points 0, 1, −1, 2, −2, ½, −½ and infinity.
template <class V, class Sample>
INLINE void spread(Sample at, float *out, Index stride) {
    const V d1 = at(1), d2 = at(2), d3 = at(3), d4 = at(4), d5 = at(5), d6 = at(6);
    const auto pair = [&](Index place, V even, V odd) ALWAYS_INLINED {
        store(out + place * stride, even + odd), store(out + (place + 1) * stride, even - odd);
    };
    store(out, at(0) - d6 + 5.25f * (d4 - d2));
    pair(1, d2 + d6 - 4.25f * d4, d1 + d5 - 4.25f * d3);
    pair(3, d6 + 0.25f * d2 - 1.25f * d4, 0.5f * d1 - 2.5f * d3 + 2 * d5);
    pair(5, d6 + 4 * d2 - 5 * d4, 2 * d1 - 2.5f * d3 + 0.5f * d5);
    store(out + 7 * stride, at(7) - d1 + 5.25f * (d3 - d5));
}

// Eight products back to six samples, each handed to `put` with its place.
template <class V, class Put>
INLINE void gather(const float *m, Index stride, Put put) {
    const auto at = [&](Index i) ALWAYS_INLINED { return load<V>(m + i * stride); };
    const V a = at(1) + at(2), b = at(1) - at(2), c = at(3) + at(4), d = at(3) - at(4);
    const V e = at(5) + at(6), f = at(5) - at(6);
    put(0, at(0) + a + c + e);
    put(1, b + 2 * d + 0.5f * f);
    put(2, a + 4 * c + 0.25f * e);
    put(3, b + 8 * d + 0.125f * f);
    put(4, a + 16 * c + 0.0625f * e);
    put(5, b + 32 * d + 0.03125f * f + at(7));
}

template <class V, class Put>
INLINE void gather_tile(const float *products, Index stride, V bias, Put put) {
    V half[TILE][SPAN];
    KEPT_ROLLED
    for (Index x = 0; x < SPAN; ++x)
        gather<V>(products + x * stride, SPAN * stride, [&](Index y, V v) ALWAYS_INLINED { half[y][x] = v; });
    KEPT_ROLLED
    for (Index y = 0; y < TILE; ++y) {
        // The product at the point 1 reaches every sample with weight 1.
        half[y][1] += bias;
        gather<V>(reinterpret_cast<const float *>(half[y]), LANES<V>, [&](Index x, V v) ALWAYS_INLINED { put(y, x, v); });
    }
}

// One cache line more than is needed, so that the positions do not share a set of the cache.
constexpr Index position_size(Index channels) { return round_up(TILES_AT_ONCE * channels, 2 * LINE) + LINE; }

inline Index scratch_size(Index in_stride, const Weights &w) {
    return SPAN * SPAN * (position_size(in_stride) + position_size(w.padded()));
}

// Asks for one of SPAN parts of these floats. The rings do not fit the second-level cache, but a
// product hides the wait for them.
INLINE void fetch(const float *from, Index floats, Index part) {
    for (Index i = part * floats / SPAN; i < (part + 1) * floats / SPAN; i += LINE) __builtin_prefetch(from + i, 0, 2);
}

// A 3×3 convolution, from eight rows to six. If there are rows `beside` it, they are added.
template <class V>
INLINE void winograd(const float *const *in, Index in_stride, Index width, const Weights &w,
                     const float *const *beside, float *const *out, Index out_stride, float *scratch) {
    constexpr Index L = LANES<V>;
    const Index padded = w.padded(), results = w.results(), tiles = (width + TILE - 1) / TILE;
    const Index value_size = position_size(in_stride), product_size = position_size(padded);
    float *values = scratch, *products = scratch + SPAN * SPAN * value_size;
    for (Index first = 0; first < tiles; first += TILES_AT_ONCE) {
        const Index count = least(TILES_AT_ONCE, tiles - first);
        for (Index t = 0; t < count; ++t)
            for (Index c = 0; c < w.inputs; c += L) {
                V half[SPAN][SPAN];
                KEPT_ROLLED
                for (Index x = 0; x < SPAN; ++x) {
                    const Index at = ((first + t) * TILE + x) * in_stride + c;
                    spread<V>([&](Index y) ALWAYS_INLINED { return load<V>(in[y] + at); },
                              reinterpret_cast<float *>(&half[0][x]), SPAN * L);
                }
                KEPT_ROLLED
                for (Index y = 0; y < SPAN; ++y)
                    spread<V>([&](Index x) ALWAYS_INLINED { return half[y][x]; },
                              values + y * SPAN * value_size + t * in_stride + c, value_size);
            }
        for (Index p = 0; p < SPAN * SPAN; ++p) {
            const Index y = p / SPAN, part = p % SPAN, at = first * TILE * out_stride, size = count * TILE * out_stride;
            fetch(in[y] + (first + count) * TILE * in_stride, count * TILE * in_stride, part);
            if (y < TILE) fetch(out[y] + at, size, part);
            if (y < TILE && beside) fetch(beside[y] + at, size, part);
            float *to = products + p * product_size;
            multiply<V>(values + p * value_size, in_stride, count, w.matrix + p * padded * w.inputs, w,
                        [=](Index t, Index c, V sum) ALWAYS_INLINED { store(to + t * padded + c, sum); });
        }
        for (Index t = 0; t < count; ++t)
            for (Index c = 0; c < results; c += L) {
                const Index corner = (first + t) * TILE * out_stride + c;
                const auto gathered = [&](Index channel, auto put) ALWAYS_INLINED {
                    gather_tile(products + t * padded + channel, product_size, load<V>(w.bias + channel), put);
                };
                const auto put = [&](Index y, Index x, V v) ALWAYS_INLINED { store(out[y] + corner + x * out_stride, v); };
                if (w.gated) {
                    V gates[TILE][TILE];
                    gathered(results + c, [&](Index y, Index x, V v) ALWAYS_INLINED { gates[y][x] = v; });
                    for (auto &row : gates)
                        for (V &gate : row) gate = tanh(gate);
                    gathered(c, [&](Index y, Index x, V v) ALWAYS_INLINED { put(y, x, v * gates[y][x]); });
                } else if (beside) {
                    gathered(c, [&](Index y, Index x, V v) ALWAYS_INLINED {
                        put(y, x, v + load<V>(beside[y] + corner + x * out_stride));
                    });
                } else {
                    gathered(c, put);
                }
            }
    }
}

}  // namespace layers
