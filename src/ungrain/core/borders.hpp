// Runs a kernel straight from one image's samples to another's. Borders are added to a few rows at
// a time, in the cache, so no padded copy of the image is made.
#pragma once

#include <algorithm>

#include "buffer.hpp"

enum Border { MIRROR, SYMMETRIC, NEAREST };

// The twin of `fold` in engine/borders.py.
inline Index fold(Index place, Index length, Border border) {
    if (place >= 0 && place < length) return place;
    if (border == NEAREST || length == 1) return place < 0 ? 0 : length - 1;
    const Index period = 2 * length - (border == MIRROR ? 2 : 0);
    place = (place % period + period) % period;
    return place < length ? place : period - place - (border == SYMMETRIC);
}

// Both are rows × columns × channels. The result's first row lies at `top` in the source.
template <class T, bool Kernel(Planes<T>, Planes<T>, const Arguments &)>
bool bordered(const Buffer &in, const Buffer &out, Index top, Index margin, Border border, const Arguments &given) {
    const Index height = out.shape[0], width = out.shape[1], channels = out.shape[2];
    const Index step = in.strides[1] / Index(sizeof(T)), wide = width + 2 * margin, pitch = (wide + 63) / 64 * 64 | 64;
    const Index block = least(height, most<Index>(48, 24 * margin));
    std::vector<T> padded((block + 2 * margin) * pitch), plane(channels > 1 ? block * width : 0);
    for (Index first = 0; first < height; first += block)
        for (Index c = 0; c < channels; ++c) {
            const Index rows = least(block, height - first);
            for (Index y = 0; y < rows + 2 * margin; ++y) {
                const Index source = fold(top + first + y - margin, in.shape[0], border);
                const T *from = reinterpret_cast<const T *>(static_cast<const char *>(in.buf) + source * in.strides[0] + c * in.strides[2]);
                T *to = &padded[y * pitch + margin];
                if (step == 1) std::copy_n(from, width, to);
                else for (Index x = 0; x < width; ++x) to[x] = from[x * step];
                for (Index x = 1; x <= margin; ++x)
                    to[-x] = to[fold(-x, width, border)], to[width - 1 + x] = to[fold(width - 1 + x, width, border)];
            }
            T *result = static_cast<T *>(out.buf) + first * width * channels;
            const Planes<T> target{channels > 1 ? plane.data() : result, 1, rows, width, 0, width};
            if (!Kernel({padded.data(), 1, rows + 2 * margin, wide, 0, pitch}, target, given)) return false;
            const T *made = plane.data();
            for (Index i = 0; channels > 1 && i < rows * width; ++i) result[i * channels + c] = made[i];
        }
    return true;
}
