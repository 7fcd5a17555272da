// Resampling along a flow. It follows blind/optical_flow.py operation for operation.
#pragma once

#include <cstdint>

#include "planes.hpp"

constexpr float OFF_SAMPLE = 1e-6f;

// For one row and one axis: the first of the samples round each place, and their weights.
template <Index TAPS>
INLINE void sinc_taps(const float *flow, float start, float slope, Index width, float last, std::int32_t *places,
                      float *weights) {
    constexpr int RADIUS = TAPS / 2;
    INDEPENDENT
    for (std::int32_t x = 0; x < width; ++x) {
        const float at = least(most(start + slope * float(x) + flow[x], 0.0f), last);
        const std::int32_t before = std::int32_t(at);
        const float t = least(most(at - float(before), OFF_SAMPLE), 1 - OFF_SAMPLE);
        float lobes[TAPS], sum = 0;
        for (int i = 0; i < TAPS; ++i) {
            const float distance = t - float(i + 1 - RADIUS), lobe = float(RADIUS * RADIUS) / distance - distance;
            sum += lobes[i] = i % 2 ? -lobe : lobe;
        }
        const float scale = 1 / sum;
        for (int i = 0; i < TAPS; ++i) weights[i * width + x] = lobes[i] * scale;
        places[x] = before + 1 - RADIUS;
    }
}

template <Index TAPS>
INLINE void resample(Planes<float> in, Planes<float> out) {
    const Index width = in.width, height = in.height, stride = in.row_stride;
    std::vector<std::int32_t> places(2 * width);
    std::vector<float> weights(3 * TAPS * width);
    std::int32_t *rows = places.data(), *columns = rows + width;
    float *down = weights.data(), *across = down + TAPS * width, *summed_down = across + TAPS * width;
    for (Index y = 0; y < height; ++y) {
        sinc_taps<TAPS>(in.row(y, 0), float(y), 0, width, float(height - 1), rows, down);
        sinc_taps<TAPS>(in.row(y, 1), 0, 1, width, float(width - 1), columns, across);
        for (Index p = 0; p < out.count; ++p) {
            const float *plane = in.row(0, p + 2);
            for (Index x = 0; x < width; ++x) {
                const Index top = rows[x], left = columns[x];
                const auto sum_down = [&](auto at) ALWAYS_INLINED {
                    float sums[TAPS];
                    for (Index j = 0; j < TAPS; ++j) sums[j] = down[x] * at(0, j);
                    for (Index i = 1; i < TAPS; ++i)
                        for (Index j = 0; j < TAPS; ++j) sums[j] += down[i * width + x] * at(i, j);
                    std::memcpy(&summed_down[TAPS * x], sums, sizeof sums);
                };
                if (top >= 0 && left >= 0 && top + TAPS <= height && left + TAPS <= width)
                    sum_down([&](Index i, Index j) { return plane[(top + i) * stride + left + j]; });
                else
                    sum_down([&](Index i, Index j) {
                        return plane[least(most<Index>(top + i, 0), height - 1) * stride + least(most<Index>(left + j, 0), width - 1)];
                    });
            }
            float *result = out.row(y, p);
            INDEPENDENT
            for (Index x = 0; x < width; ++x) {
                float sum = across[x] * summed_down[TAPS * x];
                for (Index j = 1; j < TAPS; ++j) sum += across[j * width + x] * summed_down[TAPS * x + j];
                result[x] = sum;
            }
        }
    }
}

// The first two planes are the flow, down and across.
VECTORISED static bool warp(Planes<float> in, Planes<float> out, const Arguments &given) {
    if (in.count != out.count + 2 || out.width != in.width || in.height * in.row_stride > INT32_MAX) return false;
    if (given.at(0) == 2) return resample<4>(in, out), true;
    if (given.at(0) == 4) return resample<8>(in, out), true;
    return false;
}
