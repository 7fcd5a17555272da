// Ridge regression within groups of like patches. It follows ridge.py operation for operation.
// Each sum keeps its order, and several are carried at once so that none waits on itself.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>

#include "planes.hpp"

namespace groups {

constexpr int PATCH = 7, STEP = 5, RADIUS = 8, GROUP = 16, INDEX_BITS = 9;
constexpr int SEARCH = 2 * RADIUS + 1, MARGIN = 2 * RADIUS + PATCH - 1, PIXELS = PATCH * PATCH;
constexpr int SEARCH_LANES = 24;
// Keys are dealt into piles. With rows this far apart, the near patches along an edge of any
// direction fall into different piles.
constexpr int PILES = 32, PITCH = SEARCH + 1, KEYS = 10 * PILES;

// One value for each patch of a group.
struct Lanes {
    Eight low, high;
};

INLINE const float *floats(const Lanes &lanes) { return reinterpret_cast<const float *>(&lanes); }
INLINE float *floats(Lanes &lanes) { return reinterpret_cast<float *>(&lanes); }

// The distance of each patch in `area` from the one in its middle. It reads a little beyond `area`.
INLINE void measure(const float *area, Index stride, float (*distances)[SEARCH_LANES]) {
    const float *own = area + RADIUS * stride + RADIUS;
    for (int down = 0; down < SEARCH; down += 3) {
        Eight sums[3][3] = {};
        for (int y = 0; y < PATCH; ++y) {
            KEPT_ROLLED
            for (int x = 0; x < PATCH; ++x) {
                const float *other = area + (down + y) * stride + x, mine = own[y * stride + x];
                for (int i = 0; i < 3; ++i)
                    for (int j = 0; j < 3; ++j) {
                        const Eight gap = eight_at(other + i * stride + 8 * j) - mine;
                        sums[i][j] += gap * gap;
                    }
            }
        }
        for (int i = 0; i < 3; ++i)
            for (int j = 0; j < 3; ++j) put(distances[down + i] + 8 * j, sums[i][j]);
    }
}

INLINE float squared_range(const float *patch, Index stride) {
    float low = *patch, high = low;
    for (int y = 0; y < PATCH; ++y)
        for (int x = 0; x < PATCH; ++x) low = least(low, patch[y * stride + x]), high = most(high, patch[y * stride + x]);
    return (high - low) * (high - low);
}

// The GROUP least of `count` different keys, in rising order. It reads on to a multiple of PILES.
INLINE void take_least(const std::int32_t *keys, int count, std::int32_t (&sorted)[GROUP + 1]) {
    for (int first = 0; first < count; first += PILES) {
        std::int32_t ranks[PILES] = {};
        KEPT_ROLLED
        for (int j = 0; j < count; ++j)
            for (int i = 0; i < PILES; ++i) ranks[i] += keys[j] < keys[first + i];
        for (int i = 0; i < least(PILES, count - first); ++i) sorted[least(ranks[i], GROUP)] = keys[first + i];
    }
}

// The places of the GROUP nearest patches, in rising order.
INLINE void match(const float *area, Index stride, int *nearest) {
    float distances[SEARCH + 1][SEARCH_LANES];
    measure(area, stride, distances);
    std::int32_t keys[KEYS], bests[PILES], few[KEYS + PILES], sorted[GROUP + 1];
    std::fill(keys + SEARCH * PITCH, keys + KEYS, INT32_MAX);
    for (int down = 0; down < SEARCH; ++down) {
        std::int32_t bits[SEARCH_LANES];
        std::memcpy(bits, distances[down], sizeof bits);
        for (int across = 0; across < SEARCH_LANES; ++across) {
            const std::int32_t rounded = least(((bits[across] & INT32_MAX) >> INDEX_BITS) + 1, INT32_MAX >> INDEX_BITS);
            keys[down * PITCH + across] = across < SEARCH ? rounded << INDEX_BITS | (down * SEARCH + across) : INT32_MAX;
        }
    }
    keys[RADIUS * PITCH + RADIUS] = RADIUS * SEARCH + RADIUS;
    std::copy_n(keys, PILES, bests);
    for (int first = PILES; first < KEYS; first += PILES)
        for (int i = 0; i < PILES; ++i) bests[i] = least(bests[i], keys[first + i]);
    // GROUP piles each hold a key no greater than this, so no greater one can be among the best.
    take_least(bests, PILES, sorted);
    const std::int32_t bound = sorted[GROUP - 1];
    int count = 0;
    for (int i = 0; i < SEARCH * PITCH; ++i) few[count] = keys[i], count += keys[i] <= bound;
    std::fill_n(few + count, PILES, INT32_MAX);
    take_least(few, count, sorted);
    for (int k = 0; k < GROUP; ++k) nearest[k] = sorted[k] % (1 << INDEX_BITS);
}

INLINE void invert(Lanes *matrix) {
    Lanes keep[GROUP];
    for (int k = 0; k < GROUP; ++k) keep[k] = {Eight{} + 1.0f, Eight{} + 1.0f}, floats(keep[k])[k] = 0;
    KEPT_ROLLED
    for (int k = 0; k < GROUP; ++k) {
        const float pivot = 1 / floats(matrix[k])[k];
        const Lanes mask = keep[k];
        const Lanes row = {(matrix[k].low * mask.low + (1.0f - mask.low)) * pivot,
                           (matrix[k].high * mask.high + (1.0f - mask.high)) * pivot};
        for (int i = 0; i < GROUP; ++i) {
            const float factor = floats(matrix[i])[k];
            matrix[i] = {matrix[i].low * mask.low - factor * row.low, matrix[i].high * mask.high - factor * row.high};
        }
        matrix[k] = row;
    }
}

// The mix of its group that best rebuilds each of the pilot's patches, and their means and weights.
INLINE void regress(Lanes *pilot, float penalty, Lanes *mix, Lanes &mean, Lanes &weights) {
    mean.low = mean.high = Eight{};
    for (int p = 0; p < PIXELS; ++p) mean.low += pilot[p].low, mean.high += pilot[p].high;
    mean = {mean.low / float(PIXELS), mean.high / float(PIXELS)};
    for (int p = 0; p < PIXELS; ++p) pilot[p] = {pilot[p].low - mean.low, pilot[p].high - mean.high};
    for (int first = 0; first < GROUP; first += 4) {
        Lanes sums[4] = {};
        KEPT_ROLLED
        for (int p = 0; p < PIXELS; ++p)
            for (int i = 0; i < 4; ++i) {
                const float factor = floats(pilot[p])[first + i];
                sums[i].low += factor * pilot[p].low, sums[i].high += factor * pilot[p].high;
            }
        for (int i = 0; i < 4; ++i) mix[first + i].low = sums[i].low, mix[first + i].high = sums[i].high;
    }
    const float damping = penalty + 1e-5f * floats(mix[0])[0];
    for (int i = 0; i < GROUP; ++i) floats(mix[i])[i] += damping;
    invert(mix);
    for (int i = 0; i < GROUP; ++i) mix[i] = {-damping * mix[i].low, -damping * mix[i].high};
    for (int i = 0; i < GROUP; ++i) floats(mix[i])[i] += 1;
    Lanes squares = {};
    for (int i = 0; i < GROUP; ++i) squares.low += mix[i].low * mix[i].low, squares.high += mix[i].high * mix[i].high;
    for (int k = 0; k < GROUP; ++k) floats(weights)[k] = 1 / most(floats(squares)[k], 1.0f / GROUP);
}

// Adds each patch's weighted change to `sums`, and its weight to `totals`. A patch's row is one vector.
INLINE void aggregate(const float *x, const float *guide, const Index *starts, Index stride, float penalty,
                      float *sums, float *totals) {
    Lanes pilot[PIXELS], mix[GROUP], mean, weights;
    for (int k = 0; k < GROUP; ++k)
        for (int y = 0; y < PATCH; ++y)
            for (int i = 0; i < PATCH; ++i) floats(pilot[y * PATCH + i])[k] = guide[starts[k] + y * stride + i];
    regress(pilot, penalty, mix, mean, weights);
    Eight noisy[GROUP][PATCH];
    for (int k = 0; k < GROUP; ++k)
        for (int y = 0; y < PATCH; ++y) noisy[k][y] = eight_at(x + starts[k] + y * stride) - floats(mean)[k];
    static constexpr float in_patch[] = {1, 1, 1, 1, 1, 1, 1, 0};
    for (int k = 0; k < GROUP; ++k) {
        Eight estimate[PATCH] = {};
        KEPT_ROLLED
        for (int j = 0; j < GROUP; ++j)
            for (int y = 0; y < PATCH; ++y) estimate[y] += noisy[j][y] * floats(mix[j])[k];
        const Eight weight = eight_at(in_patch) * floats(weights)[k];
        for (int y = 0; y < PATCH; ++y) {
            const Index at = starts[k] + y * stride;
            put(sums + at, eight_at(sums + at) + (estimate[y] - (eight_at(guide + at) - floats(mean)[k])) * weight);
            put(totals + at, eight_at(totals + at) + weight);
        }
    }
}

}  // namespace groups

// The noisy planes come first, then the pilot's, and then one of penalties. That last one also
// makes it safe to read whole vectors at the others' ends.
VECTORISED static bool ridge(Planes<float> in, Planes<float> out, const Arguments &given) {
    using namespace groups;
    const Index width = in.width, size = in.height * width;
    if (width - out.width != 2 * MARGIN || in.row_stride != width || in.plane_stride != size) return false;
    const float flat = float(given.at(0));
    std::vector<float> sums(out.count * size + 8), totals(out.count * size + 8);
    for (Index top = 0; top < in.height - MARGIN; top += STEP)
        for (Index left = 0; left < width - MARGIN; left += STEP) {
            const Index own = (top + RADIUS) * width + left + RADIUS;
            const float penalty = in.row(PATCH / 2, 2 * out.count)[own + PATCH / 2];
            if (flat && squared_range(in.row(0, out.count) + own, width) < flat * penalty) {
                for (Index plane = 0; plane < out.count; ++plane)
                    for (Index y = 0; y < PATCH; ++y)
                        for (Index x = 0; x < PATCH; ++x) totals[plane * size + own + y * width + x] += GROUP;
                continue;
            }
            int places[GROUP];
            Index starts[GROUP];
            match(in.row(top, out.count) + left, width, places);
            for (int k = 0; k < GROUP; ++k) starts[k] = (top + places[k] / SEARCH) * width + left + places[k] % SEARCH;
            for (Index plane = 0; plane < out.count; ++plane)
                aggregate(in.row(0, plane), in.row(0, out.count + plane), starts, width, penalty, &sums[plane * size],
                          &totals[plane * size]);
        }
    for (Index plane = 0; plane < out.count; ++plane)
        for (Index y = 0; y < out.height; ++y) {
            const Index at = plane * size + (y + MARGIN) * width + MARGIN;
            for (Index x = 0; x < out.width; ++x) out.row(y, plane)[x] = sums[at + x] / totals[at + x];
        }
    return true;
}
