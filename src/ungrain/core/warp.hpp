// Resampling along a flow. It follows blind/optical_flow.py operation for operation.
#pragma once

#include <cstdint>

#include "planes.hpp"

// For one row and one axis: the sample before each place, and Keys's four weights.
INLINE void cubic_taps(const float *flow, float start, float slope, Index width, float last, float sharpness,
                       std::int32_t *places, float *weights) {
    INDEPENDENT
    for (std::int32_t x = 0; x < width; ++x) {
        const float at = least(most(start + slope * float(x) + flow[x], 0.0f), last);
        places[x] = std::int32_t(at);
        const float t = at - float(places[x]), u = 1 - t;
        const float first = sharpness * t * u * u, fourth = sharpness * t * t * u;
        const float second = (1 - t * t * (3 - 2 * t)) - fourth;
        weights[x] = first, weights[width + x] = second;
        weights[2 * width + x] = 1 - first - second - fourth, weights[3 * width + x] = fourth;
    }
}

// The first two planes are the flow, down and across.
VECTORISED static bool warp(Planes<float> in, Planes<float> out, const Arguments &given) {
    const Index width = in.width, height = in.height, stride = in.row_stride;
    if (in.count != out.count + 2 || out.width != width || height * stride > INT32_MAX) return false;
    std::vector<std::int32_t> places(2 * width);
    std::vector<float> weights(12 * width);
    float *fours = &weights[8 * width];
    std::int32_t *rows = places.data(), *columns = rows + width;
    const float *down = weights.data(), *across = down + 4 * width;
    for (Index y = 0; y < height; ++y) {
        cubic_taps(in.row(y, 0), float(y), 0, width, float(height - 1), float(given.at(0)), rows, &weights[0]);
        cubic_taps(in.row(y, 1), 0, 1, width, float(width - 1), float(given[0]), columns, &weights[4 * width]);
        for (Index p = 0; p < out.count; ++p) {
            const float *plane = in.row(0, p + 2);
            for (Index x = 0; x < width; ++x) {
                const Index top = rows[x] - 1, left = columns[x] - 1;
                const auto sum_down = [&](auto at) ALWAYS_INLINED {
                    float sums[4];
                    for (Index j = 0; j < 4; ++j)
                        sums[j] = down[x] * at(0, j) + down[width + x] * at(1, j) + down[2 * width + x] * at(2, j) +
                                  down[3 * width + x] * at(3, j);
                    std::memcpy(&fours[4 * x], sums, sizeof sums);
                };
                if (top >= 0 && left >= 0 && top + 4 <= height && left + 4 <= width)
                    sum_down([&](Index i, Index j) { return plane[(top + i) * stride + left + j]; });
                else
                    sum_down([&](Index i, Index j) {
                        return plane[least(most<Index>(top + i, 0), height - 1) * stride + least(most<Index>(left + j, 0), width - 1)];
                    });
            }
            float *result = out.row(y, p);
            INDEPENDENT
            for (Index x = 0; x < width; ++x)
                result[x] = across[x] * fours[4 * x] + across[width + x] * fours[4 * x + 1] +
                            across[2 * width + x] * fours[4 * x + 2] + across[3 * width + x] * fours[4 * x + 3];
        }
    }
    return true;
}
