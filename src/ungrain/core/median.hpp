// Square medians: a sorting network for small windows, a sliding histogram for large ones.
#pragma once

#include <algorithm>
#include <cstdint>
#include <type_traits>
#include <utility>

#include "planes.hpp"

// Batcher's merge exchange (Knuth, Algorithm 5.2.2M). The compiler drops what the median skips.
template <int N>
struct Network {
    int low[N * N] = {}, high[N * N] = {}, length = 0;

    constexpr Network() {
        int top = 1;
        while (2 * top < N) top *= 2;
        for (int p = top; p; p /= 2)
            for (int q = top, r = 0, d = p; d; d = q - p, q /= 2, r = p)
                for (int i = 0; i < N - d; ++i)
                    if ((i & p) == r) low[length] = i, high[length++] = i + d;
    }
};

template <int N> constexpr Network<N> network{};

template <int A, int B, class T>
INLINE void exchange(T *v) {
    const T a = v[A], b = v[B];
    v[A] = least(a, b);
    v[B] = most(a, b);
}

template <int N, class T, std::size_t... Step>
INLINE void sort_by_steps(T *v, std::index_sequence<Step...>) {
    const int in_order[] = {(exchange<network<N>.low[Step], network<N>.high[Step]>(v), 0)...};
    (void)in_order;
}

template <int N, class T>
INLINE void sort_network(T (&v)[N]) {
    sort_by_steps<N>(v, std::make_index_sequence<network<N>.length>());
}

template <class T>
INLINE T middle_of(T a, T b, T c, T d, T e) {
    T v[] = {a, b, c, d, e};
    sort_network(v);
    return v[2];
}

// The median of a window, from one of its rows and all its other samples in rising order.
template <class T, std::size_t... Column>
INLINE T middle_with_row(const T *others, const T *row, std::index_sequence<Column...>) {
    constexpr std::size_t rank = sizeof...(Column) * sizeof...(Column) / 2;
    T own[] = {row[Column]...}, result = others[rank];
    sort_network(own);
    ((result = least(result, most(others[rank - 1 - Column], own[Column]))), ...);
    return result;
}

// Two windows, one above the other, share all their rows but one, so those are sorted once.
template <int Size, class T, std::size_t... Place>
INLINE void median_by_network(Planes<T> in, Planes<T> out, std::index_sequence<Place...>) {
    const Index stride = in.row_stride, width = out.width;
    for (Index next = 0; next < out.height; next += 2) {
        const Index y = least(next, out.height - 2);
        const T *top = in.row(y), *bottom = in.row(y + Size);
        T *upper = out.row(y), *lower = out.row(y + 1);
        INDEPENDENT
        for (Index x = 0; x < width; ++x) {
            T shared[] = {top[Index(1 + Place / Size) * stride + Index(Place % Size) + x]...};
            sort_network(shared);
            upper[x] = middle_with_row(shared, top + x, std::make_index_sequence<Size>());
            lower[x] = middle_with_row(shared, bottom + x, std::make_index_sequence<Size>());
        }
    }
}

// At size 3, each row of three is sorted once. The median of three sorted rows is the middle one of
// the greatest low, the middle middle and the least high; two windows share two of their rows.
template <class T>
INLINE void median_of_nine(Planes<T> in, Planes<T> out) {
    const Index stride = in.row_stride, width = out.width;
    for (Index next = 0; next < out.height; next += 2) {
        const Index y = least(next, out.height - 2);
        const T *top = in.row(y);
        T *upper = out.row(y), *lower = out.row(y + 1);
        INDEPENDENT
        for (Index x = 0; x < width; ++x) {
            T rows[4][3];
            for (int i = 0; i < 4; ++i) {
                for (int j = 0; j < 3; ++j) rows[i][j] = top[i * stride + x + j];
                sort_network(rows[i]);
            }
            const T low = most(rows[1][0], rows[2][0]), high = least(rows[1][2], rows[2][2]);
            const T under = least(rows[1][1], rows[2][1]), over = most(rows[1][1], rows[2][1]);
            const auto with = [&](const T *row) ALWAYS_INLINED {
                const T a = most(low, row[0]), b = most(under, least(over, row[1])), c = least(high, row[2]);
                return most(least(a, b), least(most(a, b), c));
            };
            upper[x] = with(rows[0]), lower[x] = with(rows[3]);
        }
    }
}

// Huang's histogram, which remembers its median. Wide samples add a coarse level to skip gaps.
template <class T>
class Histogram {
    static constexpr bool coarse = sizeof(T) > 1;
    static constexpr int shift = 5, block = 1 << shift;
    std::vector<std::int32_t> fine_, blocks_;
    std::size_t median_ = 0;
    Index below_ = 0;

public:
    explicit Histogram(std::size_t top) : fine_(top + 2 * block), blocks_((top >> shift) + 2) {}

    template <int Change>
    INLINE void count(const T *samples, Index length, Index stride) {
        std::int32_t *fine = fine_.data(), *blocks = blocks_.data();
        const T median = T(median_);
        Index lower = 0;
        for (Index i = 0; i < length; ++i) {
            const T sample = samples[i * stride];
            fine[sample] += Change;
            if (coarse) blocks[sample >> shift] += Change;
            lower += sample < median;
        }
        below_ += Change * lower;
    }

    INLINE T at(Index rank) {
        std::size_t m = median_;
        Index below = below_;
        while (below > rank) {
            if (coarse && m % block == 0 && below - blocks_[(m >> shift) - 1] > rank)
                m -= block, below -= blocks_[m >> shift];
            else
                below -= fine_[--m];
        }
        while (below + fine_[m] <= rank) {
            if (coarse && m % block == 0 && below + blocks_[m >> shift] <= rank)
                below += blocks_[m >> shift], m += block;
            else
                below += fine_[m++];
        }
        below_ = below;
        return T(median_ = m);
    }
};

// The window snakes down one column and up the next, so that what enters and leaves is adjacent.
template <class T>
INLINE void median_by_histogram(Planes<T> in, Planes<T> out, Index size) {
    T top = 0;
    for (Index y = 0; y < in.height; ++y)
        for (Index x = 0; x < in.width; ++x) top = most(top, in.row(y)[x]);
    Histogram<T> histogram(top);
    for (Index y = 0; y < size; ++y) histogram.template count<1>(in.row(y), size, 1);
    for (Index x = 0, y = 0; x < out.width; ++x) {
        const bool down = x % 2 == 0;
        for (Index left = out.height - 1;; --left, y += down ? 1 : -1) {
            out.row(y)[x] = histogram.at(size * size / 2);
            if (!left) break;
            histogram.template count<-1>(in.row(down ? y : y + size - 1) + x, size, 1);
            histogram.template count<1>(in.row(down ? y + size : y - 1) + x, size, 1);
        }
        if (x + 1 == out.width) break;
        histogram.template count<-1>(in.row(y) + x, size, in.row_stride);
        histogram.template count<1>(in.row(y) + x + size, size, in.row_stride);
    }
}

template <class T>
INLINE bool median(Planes<T> in, Planes<T> out) {
    const Index size = in.width - out.width + 1;
    if (in.count != 1) return false;
    if (out.height > 1) {
        if (size == 3) return median_of_nine(in, out), true;
        if (size == 5) return median_by_network<5>(in, out, std::make_index_sequence<20>()), true;
        if (size == 7) return median_by_network<7>(in, out, std::make_index_sequence<42>()), true;
    }
    if constexpr (std::is_integral_v<T>) return median_by_histogram(in, out, size), true;
    return false;
}

VECTORISED static bool median_bytes(Planes<std::uint8_t> in, Planes<std::uint8_t> out, const Arguments &) {
    return median(in, out);
}

VECTORISED static bool median_words(Planes<std::uint16_t> in, Planes<std::uint16_t> out, const Arguments &) {
    return median(in, out);
}

VECTORISED static bool median_floats(Planes<float> in, Planes<float> out, const Arguments &) {
    return median(in, out);
}

// Ranks within a tile, which stand in for samples that no histogram could index.
static bool median_ranks(Planes<std::uint32_t> in, Planes<std::uint32_t> out, const Arguments &) {
    if (in.count != 1) return false;
    for (Index y = 0; y < in.height; ++y)
        if (*std::max_element(in.row(y), in.row(y) + in.width) >= in.height * in.width) return false;
    return median_by_histogram(in, out, in.width - out.width + 1), true;
}
