// Runs a whole network a few rows at a time. Each layer keeps only a ring of its latest rows, so
// the work stays in the cache and a tile may be as tall as it likes. network/runtime.py is the twin.
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <cstdint>
#include <cstdlib>
#include <deque>
#include <functional>
#include <memory>
#include <new>
#include <numeric>
#include <utility>
#ifdef __linux__
#include <sys/mman.h>
#endif

#include "buffer.hpp"
#include "layers.hpp"

namespace {
using namespace layers;

constexpr Index SPARE_PIXELS = 8;
constexpr float ENERGY_FLOOR = 0.01f;

enum Kind { INPUT, CONVOLVE, GATE, ADD, FOLD, UNFOLD, ENERGY };

// One block of zeros for all the layers. With huge pages it saves a tenth of the time.
class Arena {
    static constexpr std::size_t PAGE = 4096;
    std::unique_ptr<void, void (*)(void *)> memory_;
    float *next_;

public:
    static Index room(Index floats) { return round_up(floats, LINE); }

    explicit Arena(Index floats) : memory_(std::calloc(floats * sizeof(float) + PAGE, 1), std::free) {
        if (!memory_) throw std::bad_alloc();
        next_ = reinterpret_cast<float *>((reinterpret_cast<std::uintptr_t>(memory_.get()) + PAGE - 1) / PAGE * PAGE);
#ifdef MADV_HUGEPAGE
        madvise(next_, floats * sizeof(float), MADV_HUGEPAGE);
#endif
    }
    float *take(Index floats) { return std::exchange(next_, next_ + room(floats)); }
};

struct Node {
    Kind kind;
    Index channels, size, height, width;
    std::vector<Node *> sources;  // a convolution adds a second one to its result
    const Buffer *input;
    Weights weights;
    Index made = 0, ring_rows = 1;
    float *ring;

    Index stride() const { return round_up(channels, PANEL); }
    Index row_size() const { return (width + SPARE_PIXELS) * stride(); }
    Index rows_at_once() const { return size == 3 ? TILE : kind == UNFOLD ? 2 : 1; }
    float *row(Index y) { return ring + y % ring_rows * row_size(); }

    Index window(const Node *source) const { return source == sources[0] ? size : 1; }
    // How many of a source's pixels, along one axis, make `n` of this layer's.
    Index covering(const Node *source, Index n) const {
        return kind == FOLD || kind == ENERGY ? 2 * n : kind == UNFOLD ? n / 2 : n + window(source) - 1;
    }
    // A source may be larger than this layer needs, because another needs more of it.
    Index rim(const Node *source) const { return (source->width - covering(source, width)) / 2; }
    Index first_row(const Node *source) const { return rim(source) + covering(source, made) - (window(source) - 1); }
    Index end_row(const Node *source) const {
        return least(first_row(source) + covering(source, rows_at_once()), source->height);
    }
    const float *source_row(Node *source, Index i) const {
        return source->row(least(first_row(source) + i, end_row(source) - 1)) + rim(source) * source->stride();
    }
};

// An input's channels lie along its first three axes, so that it can come folded.
inline void read_row(const Buffer &planes, Index y, float *out, Index stride) {
    const Py_ssize_t *shape = planes.shape, *steps = planes.strides, step = steps[4];
    for (Index first = 0; first < shape[4]; first += 4 * PIXELS_AT_ONCE) {
        const Index end = least(first + 4 * PIXELS_AT_ONCE, shape[4]);
        float *channel = out;
        for (Index i = 0; i < shape[0]; ++i)
            for (Index j = 0; j < shape[1]; ++j)
                for (Index k = 0; k < shape[2]; ++k, ++channel) {
                    const char *row = static_cast<const char *>(planes.buf) + i * steps[0] + j * steps[1] + k * steps[2] + y * steps[3];
                    UNROLLED
                    for (Index x = first; x < end; ++x) channel[x * stride] = load<float>((const float *)(row + x * step));
                }
    }
}

template <class V>
INLINE void make_rows(Node &n, float *scratch) {
    float *out = n.row(n.made);
    const Index stride = n.stride(), width = n.width;
    if (n.kind == INPUT) return read_row(*n.input, n.made, out, stride);
    const Index in_stride = n.sources[0]->stride(), in_channels = n.sources[0]->channels;
    const float *in[SPAN];
    for (Index i = 0; i < n.covering(n.sources[0], n.rows_at_once()); ++i) in[i] = n.source_row(n.sources[0], i);
    if (n.size == 3) {
        float *rows[TILE];
        const float *beside[TILE];
        for (Index i = 0; i < TILE; ++i) rows[i] = n.row(n.made + i), beside[i] = n.source_row(n.sources.back(), i);
        winograd<V>(in, in_stride, width, n.weights, n.sources.size() > 1 ? beside : nullptr, rows, stride, scratch);
    } else if (n.kind == CONVOLVE || n.kind == GATE) {
        const float *beside = n.sources.size() > 1 ? n.source_row(n.sources[1], 0) : nullptr;
        pointwise<V>(in[0], in_stride, width, n.weights, beside, out, stride, scratch);
    } else if (n.kind == ADD) {
        for (std::size_t s = 1; s < n.sources.size(); ++s) {
            const float *sum = s == 1 ? in[0] : out, *term = n.source_row(n.sources[s], 0);
            for (Index i = 0; i < width * stride; i += LANES<V>) store(out + i, load<V>(sum + i) + load<V>(term + i));
        }
    } else if (n.kind == FOLD) {
        // Whole vectors are copied; what spills over is overwritten by the next copy.
        for (Index x = 0; x < width; ++x)
            for (Index i = 0; i < 4; ++i)
                for (Index c = 0; c < in_channels; c += LANES<V>)
                    store(out + x * stride + i * in_channels + c, load<V>(in[i / 2] + (2 * x + i % 2) * in_stride + c));
    } else if (n.kind == UNFOLD) {
        for (Index y = 0; y < 2; ++y, out = n.row(n.made + 1))
            for (Index x = 0; x < width; ++x)
                for (Index c = 0; c < n.channels; c += LANES<V>)
                    store(out + x * stride + c, load<V>(in[0] + x / 2 * in_stride + (2 * y + x % 2) * n.channels + c));
    } else {
        for (Index x = 0; x < width; ++x)
            for (Index c = 0; c < n.channels; c += LANES<V>) {
                V sum = {};
                for (Index i = 0; i < 4; ++i) {
                    const V value = load<V>(in[i / 2] + (2 * x + i % 2) * stride + c);
                    sum += value * value;
                }
                store(out + x * stride + c, log(sum / 4 + ENERGY_FLOOR) / 4);
            }
    }
}

using RowMaker = void (*)(Node &, float *);

void portable_rows(Node &n, float *scratch) { make_rows<Floats4>(n, scratch); }

#ifdef __x86_64__
__attribute__((target("avx2,fma"))) void avx2_rows(Node &n, float *scratch) { make_rows<Floats8>(n, scratch); }

__attribute__((target("avx512f,avx512vl,avx512dq,fma"))) void avx512_rows(Node &n, float *scratch) {
    make_rows<Floats16>(n, scratch);
}
#endif

// The fastest that this processor runs with vectors of at most so many floats.
RowMaker row_maker([[maybe_unused]] Index lanes) {
#ifdef __x86_64__
    if (lanes >= 16 && __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl")) return avx512_rows;
    if (lanes >= 8 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return avx2_rows;
#endif
    return portable_rows;
}

// Makes a layer's rows up to `end`. With no `maker`, it only finds how large each ring must be.
void advance(Node &n, Index end, RowMaker maker, float *scratch) {
    for (; n.made < end; n.made += n.rows_at_once()) {
        for (Node *source : n.sources) advance(*source, n.end_row(source), maker, scratch);
        if (maker) maker(n, scratch);
        else for (Node *s : n.sources) s->ring_rows = most(s->ring_rows, s->made - n.first_row(s));
    }
}

void run_nodes(std::deque<Node> &nodes, Planes<float> result, RowMaker maker) {
    Node &last = nodes.back();
    advance(last, last.height, nullptr, nullptr);
    Index scratch_floats = 0, ring_floats = 0;
    for (Node &n : nodes) {
        n.made = 0, n.ring_rows = most(n.ring_rows, n.rows_at_once());
        ring_floats += Arena::room(n.ring_rows * n.row_size());
        if (n.weights.matrix) scratch_floats = most(scratch_floats, scratch_size(n.sources[0]->stride(), n.weights));
    }
    Arena arena(ring_floats + scratch_floats);
    for (Node &n : nodes) n.ring = arena.take(n.ring_rows * n.row_size());
    float *scratch = arena.take(scratch_floats);
    for (Index y = 0; y < last.height; ++y) {
        advance(last, y + 1, maker, scratch);
        const float *row = last.row(y);
        for (Index c = 0, stride = last.stride(); c < last.channels; ++c)
            for (Index x = 0; x < last.width; ++x) result.row(y, c)[x] = row[x * stride + c];
    }
}

// Floats, with the layer's channels along so many axes, and then its rows and columns.
bool has_shape(const Buffer &b, const Node &n, int axes) {
    if (b.ndim != axes + 2 || b.format[0] != 'f') return false;
    const Index channels = std::accumulate(b.shape, b.shape + axes, Index(1), std::multiplies<>());
    return channels == n.channels && b.shape[axes] == n.height && b.shape[axes + 1] == n.width;
}

// Whether the layer reads and writes only within its arrays.
bool is_sound(const Node &n, const Buffer &first, const Buffer &second) {
    const bool weighted = n.kind == CONVOLVE || n.kind == GATE;
    if (least(n.channels, least(n.height, n.width)) < 1 || (n.size != 1 && !(weighted && n.size == 3))) return false;
    if (n.kind == INPUT) return n.sources.empty() && has_shape(first, n, 3);
    if (n.kind < INPUT || n.kind > ENERGY || n.sources.size() < 1 + (n.kind == ADD)) return false;
    for (const Node *s : n.sources) {
        const Index channels = n.kind == FOLD ? 4 * s->channels : n.kind == UNFOLD ? s->channels / 4 : s->channels;
        if (n.rim(s) < 0 || s->height != n.covering(s, n.height) + 2 * n.rim(s)) return false;
        if ((!(weighted && s == n.sources[0]) && channels != n.channels) || (n.kind == UNFOLD && (n.width | n.height) % 2)) return false;
    }
    if (!weighted) return true;
    const Weights &w = n.weights;
    const Index positions = n.size == 3 ? SPAN * SPAN : 1, size = sizeof(float);
    return first.len == positions * w.inputs * w.padded() * size && second.len == (w.padded() + PANEL) * size &&
           (n.kind != GATE || n.sources.size() == 1);
}

// Each layer is (kind, sources, channels, size, height, width, array, bias); see network/compiled.py.
PyObject *run(PyObject *, PyObject *args) try {
    PyObject *layers, *target;
    int lanes;
    if (!PyArg_ParseTuple(args, "O!Oi", &PyList_Type, &layers, &target, &lanes)) return nullptr;
    std::deque<Node> nodes;
    std::deque<Buffer> buffers;
    for (Py_ssize_t i = 0; i < PyList_Size(layers); ++i) {
        Node &n = nodes.emplace_back();
        Buffer &first = buffers.emplace_back(), &second = buffers.emplace_back();
        PyObject *sources, *array, *bias;
        int kind;
        if (!PyArg_ParseTuple(PyList_GetItem(layers, i), "iO!nnnnOO", &kind, &PyTuple_Type, &sources, &n.channels,
                              &n.size, &n.height, &n.width, &array, &bias))
            return nullptr;
        n.kind = Kind(kind), n.input = &first;
        for (Py_ssize_t j = 0; j < PyTuple_Size(sources); ++j) {
            const Py_ssize_t source = PyLong_AsSsize_t(PyTuple_GetItem(sources, j));
            if (source < 0 || source >= i) return PyErr_Format(PyExc_ValueError, "layer %zd has no such source", i);
            n.sources.push_back(&nodes[source]);
        }
        if ((array != Py_None && PyObject_GetBuffer(array, &first, kind == INPUT ? PyBUF_RECORDS_RO : PyBUF_SIMPLE)) ||
            (bias != Py_None && PyObject_GetBuffer(bias, &second, PyBUF_SIMPLE)))
            return nullptr;
        if ((kind == CONVOLVE || kind == GATE) && !n.sources.empty())
            n.weights = {static_cast<float *>(first.buf), static_cast<float *>(second.buf), n.sources[0]->channels,
                         n.channels * (kind == GATE ? 2 : 1), kind == GATE};
        if (!is_sound(n, first, second)) return PyErr_Format(PyExc_ValueError, "layer %zd does not fit", i);
    }
    Buffer out;
    if (PyObject_GetBuffer(target, &out, PyBUF_RECORDS | PyBUF_C_CONTIGUOUS)) return nullptr;
    if (nodes.empty() || !has_shape(out, nodes.back(), 1)) return PyErr_Format(PyExc_ValueError, "the result does not fit");
    {
        WithoutGil released;
        run_nodes(nodes, out.planes<float>(), row_maker(lanes));
    }
    Py_RETURN_NONE;
} catch (const std::bad_alloc &) {
    return PyErr_NoMemory();
}

PyMethodDef METHODS[] = {{"run", run, METH_VARARGS, "Fill the result from a list of layers."}, {}};

PyModuleDef MODULE = {PyModuleDef_HEAD_INIT, "_network", nullptr, 0, METHODS, nullptr, nullptr, nullptr, nullptr};

}  // namespace

PyMODINIT_FUNC PyInit__network() {
    PyObject *module = PyModule_Create(&MODULE);
#ifdef Py_GIL_DISABLED
    // It has no state of its own, and already does its work with the GIL released.
    if (module) PyUnstable_Module_SetGIL(module, Py_MOD_GIL_NOT_USED);
#endif
    return module;
}
