// Resampling along a flow. It follows filters/alignment.py operation for operation.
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
    std::vector<float> weights(8 * width);
    std::int32_t *rows = places.data(), *columns = rows + width;
    const float *down = weights.data(), *across = down + 4 * width;
    for (Index y = 0; y < height; ++y) {
        cubic_taps(in.row(y, 0), float(y), 0, width, float(height - 1), float(given.at(0)), rows, &weights[0]);
        cubic_taps(in.row(y, 1), 0, 1, width, float(width - 1), float(given[0]), columns, &weights[4 * width]);
        for (Index x = 0; x < width; ++x) {
            Index starts[4], offsets[4];
            for (Index i = 0; i < 4; ++i) {
                starts[i] = least(most<Index>(rows[x] + i - 1, 0), height - 1) * stride;
                offsets[i] = least(most<Index>(columns[x] + i - 1, 0), width - 1);
            }
            for (Index p = 0; p < out.count; ++p) {
                float sum = 0;
                for (Index i = 0; i < 4; ++i) {
                    const float *row = in.row(0, p + 2) + starts[i];
                    sum += down[i * width + x] *
                           (across[x] * row[offsets[0]] + across[width + x] * row[offsets[1]] +
                            across[2 * width + x] * row[offsets[2]] + across[3 * width + x] * row[offsets[3]]);
                }
                out.row(y, p)[x] = sum;
            }
        }
    }
    return true;
}
