// What every kernel shares: a view of planes, and the macros that vectorise its loops.
#pragma once

#include <cstddef>
#include <cstring>
#include <vector>

// GCC and Clang compile such a function twice, and the loader picks the one for this processor.
#if defined(__x86_64__) && defined(__GLIBC__) && (!defined(__clang__) || __clang_major__ >= 14)
#define UNGRAIN_CLONES 1
#define VECTORISED __attribute__((target_clones("avx2", "default")))
#else
#define VECTORISED
#endif

// Only inlined code is compiled for its caller's instruction set.
#if defined(__GNUC__)
#define ALWAYS_INLINED __attribute__((always_inline))
#else
#define ALWAYS_INLINED
#endif
#define INLINE inline ALWAYS_INLINED

// Promises that no iteration of the next loop reads what another writes.
#if defined(__clang__)
#define INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#elif defined(__GNUC__)
#define INDEPENDENT _Pragma("GCC ivdep")
#else
#define INDEPENDENT __pragma(loop(ivdep))
#endif

// Keeps a loop whole, where unrolling it would only crowd the registers and the cache.
#if defined(__GNUC__) && !defined(__clang__)
#define KEPT_ROLLED _Pragma("GCC unroll 1")
#else
#define KEPT_ROLLED
#endif

using Index = std::ptrdiff_t;
using Arguments = std::vector<double>;

// Strides are in samples. Samples within a row are adjacent.
template <class T>
struct Planes {
    T *data;
    Index count, height, width, plane_stride, row_stride;

    T *row(Index y, Index plane = 0) const { return data + plane * plane_stride + y * row_stride; }
};

template <class T> INLINE T least(T a, T b) { return a < b ? a : b; }
template <class T> INLINE T most(T a, T b) { return a > b ? a : b; }

// Eight floats that are worked on together.
#if defined(__GNUC__)
typedef float Eight __attribute__((vector_size(32), may_alias));
#else
struct Eight {
    float v[8];
};
#define EIGHT_WAYS(sign)                                                                                   \
    inline Eight operator sign(Eight a, Eight b) { for (int i = 0; i < 8; ++i) a.v[i] sign##= b.v[i]; return a; } \
    inline Eight operator sign(Eight a, float b) { for (float &x : a.v) x sign##= b; return a; }           \
    inline Eight operator sign(float a, Eight b) { for (float &x : b.v) x = a sign x; return b; }
EIGHT_WAYS(+) EIGHT_WAYS(-) EIGHT_WAYS(*) EIGHT_WAYS(/)
inline void operator+=(Eight &a, Eight b) { a = a + b; }
#endif

INLINE Eight eight_at(const float *from) {
    Eight values;
    std::memcpy(&values, from, sizeof values);
    return values;
}

INLINE void put(float *to, Eight values) { std::memcpy(to, &values, sizeof values); }
