// The box and the Gaussian. The rounded ones give what NumPy's float64 gives once it is rounded.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "planes.hpp"

// Weighted sums down and then across, each from first to last.
VECTORISED static bool separable(Planes<double> in, Planes<double> out, const Arguments &taps) {
    const Index size = in.width - out.width + 1;
    if (in.count != 1 || Index(taps.size()) != size) return false;
    std::vector<double> line(in.width);
    for (Index y = 0; y < out.height; ++y)
        for (const bool down : {true, false}) {
            const Index width = down ? in.width : out.width, step = down ? in.row_stride : 1;
            const double *from = down ? in.row(y) : line.data();
            double *to = down ? line.data() : out.row(y);
            std::fill_n(to, width, 0.0);
            for (Index i = 0; i < size; ++i) {
                const double tap = taps[i];
                INDEPENDENT
                for (Index x = 0; x < width; ++x) to[x] += tap * from[i * step + x];
            }
        }
    return true;
}

// A window has an odd number of samples, so its mean is never half way between two whole numbers.
template <int Size, class Sum, class T>
INLINE void box_of_size(Planes<T> in, Planes<T> out) {
    const Index size = Size ? Size : in.width - out.width + 1, width = out.width, wide = in.width;
    std::vector<Sum> buffer(2 * wide);
    Sum *columns = buffer.data(), *sums = columns + wide;
    for (Index y = 0; y < in.height; ++y) {
        const T *entering = in.row(y), *leaving = in.row(most<Index>(y - size, 0));
        const T mask = y < size ? 0 : T(~0);
        INDEPENDENT
        for (Index x = 0; x < wide; ++x) columns[x] += Sum(entering[x]) - Sum(leaving[x] & mask);
        if (y < size - 1) continue;
        T *result = out.row(y - size + 1);
        if constexpr (Size > 0) {
            INDEPENDENT
            for (Index x = 0; x < width; ++x) {
                Sum sum = Size * Size / 2;
                for (int i = 0; i < Size; ++i) sum += columns[x + i];
                result[x] = T(Sum(sum / Sum(Size * Size)));
            }
        } else {
            Sum sum = 0;
            for (Index x = 0; x < size - 1; ++x) sum += columns[x];
            for (Index x = 0; x < width; ++x) sums[x] = sum += columns[x + size - 1], sum -= columns[x];
            const double share = 1.0 / double(size * size);
            INDEPENDENT
            for (Index x = 0; x < width; ++x) result[x] = T(std::int32_t(double(sums[x]) * share + 0.5));
        }
    }
}

template <class Small, class Large, class T>
INLINE bool rounded_box(Planes<T> in, Planes<T> out) {
    switch (in.width - out.width + 1) {
        case 3: box_of_size<3, Small>(in, out); break;
        case 5: box_of_size<5, Small>(in, out); break;
        case 7: box_of_size<7, Small>(in, out); break;
        default: box_of_size<0, Large>(in, out);
    }
    return true;
}

VECTORISED static bool box_bytes(Planes<std::uint8_t> in, Planes<std::uint8_t> out, const Arguments &) {
    return rounded_box<std::uint16_t, std::int32_t>(in, out);
}

VECTORISED static bool box_words(Planes<std::uint16_t> in, Planes<std::uint16_t> out, const Arguments &) {
    return rounded_box<std::uint32_t, std::int64_t>(in, out);
}

// One pixel exactly as `separable` would give it.
static double exact_bell(const std::uint8_t *corner, Index stride, const Arguments &taps) {
    double sum = 0;
    for (std::size_t x = 0; x < taps.size(); ++x) {
        double column = 0;
        for (std::size_t y = 0; y < taps.size(); ++y) column += taps[y] * corner[y * stride + x];
        sum += taps[x] * column;
    }
    return sum;
}

// The sum of symmetric taps, for 32 pixels of one row. `at(i)` is where tap i finds them.
template <class At>
INLINE void folded_sum(const float *taps, Index reach, At at, float *to) {
    Eight sums[4];
    for (int k = 0; k < 4; ++k) sums[k] = taps[reach] * eight_at(at(reach) + 8 * k);
    KEPT_ROLLED
    for (Index i = 0; i < reach; ++i) {
        const float *before = at(i), *after = at(2 * reach - i);
        for (int k = 0; k < 4; ++k) sums[k] += taps[i] * (eight_at(before + 8 * k) + eight_at(after + 8 * k));
    }
    for (int k = 0; k < 4; ++k) put(to + 8 * k, sums[k]);
}

// In float32, which settles all but the pixels within its error of a half. Those are done again.
VECTORISED static bool gaussian_bytes(Planes<std::uint8_t> in, Planes<std::uint8_t> out, const Arguments &given) {
    constexpr Index BLOCK = 384;         // so that the rows under the taps stay in the first-level cache
    constexpr float ROUNDER = 12582912;  // adding 1.5·2²³ rounds half to even
    const Index size = in.width - out.width + 1, reach = size / 2, pitch = (BLOCK + size + 63) / 32 * 32 + 8;
    if (Index(given.size()) != size) return false;
    const std::vector<float> taps(given.begin(), given.end());
    const bool exact = std::all_of(given.begin(), given.end(), [](double t) { return t * 256 == int(t * 256); });
    const float sure = exact ? 1 : 0.5f - 255 * 6e-8f * float(size + 5);
    std::vector<float> memory((size + 2) * pitch + 8);
    float *ring = memory.data() + -reinterpret_cast<std::uintptr_t>(memory.data()) % 32 / 4;
    float *line = ring + size * pitch, *sums = line + pitch;
    std::vector<const float *> rows(size);
    for (Index left = 0; left < out.width; left += BLOCK) {
        const Index width = least(BLOCK, out.width - left), wide = width + size - 1;
        for (Index y = 0, slot = 0; y < in.height; ++y, slot = slot + 1 < size ? slot + 1 : 0) {
            const std::uint8_t *entering = in.row(y) + left;
            float *newest = ring + slot * pitch;
            INDEPENDENT KEPT_ROLLED
            for (Index x = 0; x < wide; ++x) newest[x] = entering[x];
            std::copy(rows.begin() + 1, rows.end(), rows.begin());
            rows.back() = newest;
            if (y < size - 1) continue;
            for (Index x = 0; x < wide; x += 32) folded_sum(&taps[0], reach, [&](Index i) { return rows[i] + x; }, line + x);
            for (Index x = 0; x < width; x += 32) folded_sum(&taps[0], reach, [&](Index i) { return line + x + i; }, sums + x);
            std::uint8_t *result = out.row(y - size + 1) + left;
            std::int32_t doubtful = 0;
            INDEPENDENT KEPT_ROLLED
            for (Index x = 0; x < width; ++x) {
                const float rounded = sums[x] + ROUNDER - ROUNDER;
                doubtful += std::fabs(sums[x] - rounded) > sure;
                result[x] = std::uint8_t(std::int32_t(rounded));
            }
            for (Index x = 0; doubtful; ++x)
                if (std::fabs(sums[x] - result[x]) > sure) {
                    result[x] = std::uint8_t(std::nearbyint(exact_bell(in.row(y - size + 1) + left + x, in.row_stride, given)));
                    --doubtful;
                }
        }
    }
    return true;
}
