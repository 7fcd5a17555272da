// Filters that take many small steps for each pixel. Each follows its NumPy definition operation
// for operation.
#pragma once

#include <cmath>
#include <cstdint>

#include "planes.hpp"

// Total variation. The dual field is kept with a row and a column of zeros before each plane.
VECTORISED static bool total_variation(Planes<float> in, Planes<float> out, const Arguments &given) {
    const Index height = in.height, width = in.width, margin = (width - out.width) / 2, channels = in.count;
    const Index pitch = width + 1, size = (height + 1) * pitch;
    const float limit = float(given.at(0));
    std::vector<float> flows(2 * channels * size), aheads(flows), lines(4 * channels * pitch), scales(width);
    const auto field = [&](std::vector<float> &of, Index axis, Index c, Index y) {
        return &of[(axis * channels + c) * size + (y + 1) * pitch + 1];
    };
    const auto primal = [&](std::vector<float> &of, Index c, Index y, float factor, float *to) ALWAYS_INLINED {
        const float *x = in.row(y, c), *down = field(of, 0, c, y), *above = down - pitch, *across = field(of, 1, c, y);
        INDEPENDENT
        for (Index i = 0; i < width; ++i) to[i] = (x[i] + down[i] + across[i] - above[i] - across[i - 1]) * factor;
    };
    const auto line = [&](Index which, Index c) { return &lines[(which * channels + c) * pitch]; };
    for (Index step = 0; step + 1 < margin; ++step) {
        const float momentum = float(double(step) / double(step + 3));
        for (Index c = 0; c < channels; ++c) primal(aheads, c, 0, 0.125f, line(0, c));
        for (Index y = 0; y < height; ++y) {
            scales.assign(width, 0);
            for (Index c = 0; c < channels; ++c) {
                float *here = line(y % 2, c), *below = y + 1 < height ? line(1 - y % 2, c) : here;
                if (below != here) primal(aheads, c, y + 1, 0.125f, below);
                here[width] = here[width - 1];
                const float *down = field(aheads, 0, c, y), *across = field(aheads, 1, c, y);
                float *a = line(2, c), *b = line(3, c), *sum = scales.data();
                INDEPENDENT
                for (Index i = 0; i < width; ++i) {
                    a[i] = down[i] + (below[i] - here[i]), b[i] = across[i] + (here[i + 1] - here[i]);
                    sum[i] += a[i] * a[i] + b[i] * b[i];
                }
            }
            for (float &scale : scales) scale = limit / most(std::sqrt(scale), limit);
            for (Index k = 0; k < 2 * channels; ++k) {
                float *flow = field(flows, k / channels, k % channels, y), *ahead = field(aheads, k / channels, k % channels, y);
                const float *moved = line(2 + k / channels, k % channels), *scale = scales.data();
                INDEPENDENT
                for (Index i = 0; i < width; ++i) {
                    const float kept = moved[i] * scale[i];
                    ahead[i] = kept + momentum * (kept - flow[i]), flow[i] = kept;
                }
            }
        }
    }
    for (Index c = 0; c < channels; ++c)
        for (Index y = 0; y < out.height; ++y) {
            primal(flows, c, y + margin, 1, line(0, 0));
            std::memcpy(out.row(y, c), line(0, 0) + margin, out.width * sizeof(float));
        }
    return true;
}

// MSAMF's windows, for an exponent of 1. From a plane of whole 1/256ths and one that is 1 where they
// are no impulses, to how far each window reaches up, down, left and right, and its gain.
static bool grow_windows(Planes<float> in, Planes<float> out, const Arguments &given) {
    struct Moments {
        std::uint64_t count, sum, squares;
    };
    const Index reach = (in.width - out.width) / 2, pitch = in.width + 1;
    const double noise = given.at(0), calm = given.at(1);
    if (out.count != 5 || reach < 1) return false;
    std::vector<Moments> table((in.height + 1) * pitch);
    for (Index y = 0; y < in.height; ++y) {
        Moments row = {};
        for (Index x = 0; x < in.width; ++x) {
            const std::uint64_t good = in.row(y, 1)[x] != 0, value = good * std::int64_t(in.row(y)[x]);
            const Moments above = table[y * pitch + x + 1];
            row = {row.count + good, row.sum + value, row.squares + value * value};
            table[(y + 1) * pitch + x + 1] = {above.count + row.count, above.sum + row.sum, above.squares + row.squares};
        }
    }
    for (Index y = 0; y < out.height; ++y)
        for (Index x = 0; x < out.width; ++x) {
            const Moments *corner = &table[(y + reach) * pitch + x + reach];
            Index sides[] = {1, 1, 1, 1};
            const auto gain = [&] {
                const Moments *top = corner - sides[0] * pitch, *bottom = corner + (sides[1] + 1) * pitch;
                const Moments &a = bottom[sides[3] + 1], &b = bottom[-sides[2]], &c = top[sides[3] + 1], &d = top[-sides[2]];
                const std::int64_t count = a.count - b.count - c.count + d.count, sum = a.sum - b.sum - c.sum + d.sum;
                const std::int64_t squares = a.squares - b.squares - c.squares + d.squares, scale = 256 * most<std::int64_t>(count, 1);
                const double variance = double(count * squares - sum * sum) / double(scale * scale);
                return most(variance - noise, 0.0) / most(variance, 1e-30);
            };
            double g = gain();
            for (Index far = 1; far < reach && g < calm; ++far)
                for (Index &side : sides) {
                    if (side != far) continue;
                    ++side;
                    const double trial = gain();
                    trial < calm ? void(g = trial) : void(--side);
                }
            for (Index i = 0; i < 4; ++i) out.row(y, i)[x] = float(sides[i]);
            out.row(y, 4)[x] = float(g);
        }
    return true;
}
