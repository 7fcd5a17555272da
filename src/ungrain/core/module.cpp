// The Python face of the core: finds a kernel by name and sample type, and runs it without the GIL.
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <cstring>
#include <exception>
#include <new>
#include <string>

#include "borders.hpp"
#include "buffer.hpp"
#include "iterated.hpp"
#include "linear.hpp"
#include "median.hpp"
#include "papers.hpp"
#include "ridge.hpp"
#include "sums.hpp"
#include "warp.hpp"
#include "weighted.hpp"

namespace {

template <class T, bool Function(Planes<T>, Planes<T>, const Arguments &)>
bool call(const Buffer &in, const Buffer &out, const Arguments &given) {
    return Function(in.planes<T>(), out.planes<T>(), given);
}

struct Kernel {
    const char *name;
    char type;     // NumPy's letter for the samples
    Index shrink;  // by how much the result is smaller, or 0 if the kernel reads that off the arrays
    bool (*run)(const Buffer &, const Buffer &, const Arguments &);
    Index planes_per_result = 1, further_planes = 0;
};

const Kernel KERNELS[] = {
    {"median", 'B', 0, call<std::uint8_t, median_bytes>},
    {"median", 'H', 0, call<std::uint16_t, median_words>},
    {"median", 'I', 0, call<std::uint32_t, median_ranks>},
    {"median", 'f', 0, call<float, median_floats>},
    {"whole_number_sum", 'd', 0, call<double, whole_number_sum>},
    {"separable", 'd', 0, call<double, separable>},
    {"rational", 'f', 2, call<float, rational>},
    {"mrhf3", 'f', 2, call<float, mrhf3>},
    {"fuels", 'f', 4, call<float, fuels>},
    {"bilateral", 'f', 0, call<float, bilateral>},
    {"nlm", 'f', 0, call<float, nlm>},
    {"total_variation", 'f', 0, call<float, total_variation>},
    {"grow_windows", 'f', 0, call<float, grow_windows>, 0, 2},
    {"ridge", 'f', 0, call<float, ridge>, 2, 1},
    {"warp", 'f', 0, call<float, warp>, 1, 2},
};

// Those that go from whole numbers to whole numbers, and can add the image's borders themselves.
const struct {
    const char *name;
    char type;
    bool (*run)(const Buffer &, const Buffer &, Index, Index, Border, const Arguments &);
} BORDERED[] = {
    {"median", 'B', bordered<std::uint8_t, median_bytes>},
    {"median", 'H', bordered<std::uint16_t, median_words>},
    {"box", 'B', bordered<std::uint8_t, box_bytes>},
    {"box", 'H', bordered<std::uint16_t, box_words>},
    {"gaussian", 'B', bordered<std::uint8_t, gaussian_bytes>},
};

bool fits(const Kernel &kernel, const Buffer &in, const Buffer &out) {
    const int n = in.ndim;
    if (n < 2 || n > 3 || out.ndim != n) return false;
    const Index planes = (n == 3 ? out.shape[0] : 1) * kernel.planes_per_result + kernel.further_planes;
    if ((n == 3 ? in.shape[0] : 1) != planes) return false;
    const Index shrink = in.shape[n - 1] - out.shape[n - 1];
    return in.format[0] == kernel.type && out.format[0] == kernel.type && out.len > 0 &&
           in.strides[n - 1] == in.itemsize && shrink >= 0 && in.shape[n - 2] - out.shape[n - 2] == shrink &&
           (!kernel.shrink || (kernel.shrink == shrink && n == 2));
}

// What both ways of running a kernel are given.
struct Call {
    Buffer in, out;
    Arguments given;

    bool parse(PyObject *source, PyObject *target, PyObject *numbers) {
        for (Py_ssize_t i = 0; i < PyTuple_Size(numbers); ++i)
            given.push_back(PyFloat_AsDouble(PyTuple_GetItem(numbers, i)));
        return !PyErr_Occurred() && !PyObject_GetBuffer(source, &in, PyBUF_RECORDS_RO) &&
               !PyObject_GetBuffer(target, &out, PyBUF_RECORDS | PyBUF_C_CONTIGUOUS);
    }
};

template <class Work>
PyObject *beside_python(const char *name, Work work) {
    bool done;
    try {
        WithoutGil released;
        done = work();
    } catch (const std::bad_alloc &) {
        return PyErr_NoMemory();
    } catch (const std::exception &) {
        return PyErr_Format(PyExc_ValueError, "the kernel %s failed", name);
    }
    return PyBool_FromLong(done);
}

PyObject *run(PyObject *, PyObject *args) {
    const char *name;
    PyObject *source, *target, *numbers;
    Call c;
    if (!PyArg_ParseTuple(args, "sOOO!", &name, &source, &target, &PyTuple_Type, &numbers) ||
        !c.parse(source, target, numbers))
        return nullptr;
    for (const Kernel &kernel : KERNELS)
        if (!std::strcmp(kernel.name, name) && fits(kernel, c.in, c.out))
            return beside_python(name, [&] { return kernel.run(c.in, c.out, c.given); });
    Py_RETURN_FALSE;
}

PyObject *run_bordered(PyObject *, PyObject *args) {
    const char *name;
    PyObject *source, *target, *numbers;
    Py_ssize_t top, margin;
    int border;
    Call c;
    if (!PyArg_ParseTuple(args, "sOO(nni)O!", &name, &source, &target, &top, &margin, &border, &PyTuple_Type, &numbers) ||
        !c.parse(source, target, numbers))
        return nullptr;
    const bool alike = c.in.ndim == 3 && c.out.ndim == 3 && c.in.shape[1] == c.out.shape[1] &&
                       c.in.shape[2] == c.out.shape[2] && c.in.len > 0 && c.out.len > 0 && margin >= 0;
    for (const auto &kernel : BORDERED)
        if (alike && !std::strcmp(kernel.name, name) && c.in.format[0] == kernel.type && c.out.format[0] == kernel.type)
            return beside_python(name, [&] { return kernel.run(c.in, c.out, top, margin, Border(border), c.given); });
    Py_RETURN_FALSE;
}

PyObject *sample_types(PyObject *, PyObject *args) {
    const char *name;
    int with_borders;
    if (!PyArg_ParseTuple(args, "sp", &name, &with_borders)) return nullptr;
    std::string types;
    const auto list = [&](const auto &kernels) {
        for (const auto &kernel : kernels)
            if (!std::strcmp(kernel.name, name)) types += kernel.type;
    };
    with_borders ? list(BORDERED) : list(KERNELS);
    return PyUnicode_FromString(types.c_str());
}

PyObject *instruction_set(PyObject *, PyObject *) {
#ifdef UNGRAIN_CLONES
    if (__builtin_cpu_supports("avx2")) return PyUnicode_FromString("AVX2");
#endif
    return PyUnicode_FromString("baseline instructions");
}

PyMethodDef METHODS[] = {
    {"run", run, METH_VARARGS, "Fill the result, or return False if no kernel takes these arrays."},
    {"run_bordered", run_bordered, METH_VARARGS, "The same, from and to rows × columns × channels."},
    {"sample_types", sample_types, METH_VARARGS, "NumPy's letters for the types that a kernel takes."},
    {"instruction_set", instruction_set, METH_NOARGS, "The instructions in use on this processor."},
    {},
};

PyModuleDef MODULE = {PyModuleDef_HEAD_INIT, "_kernels", nullptr, 0, METHODS, nullptr, nullptr, nullptr, nullptr};

}  // namespace

PyMODINIT_FUNC PyInit__kernels() {
    PyObject *module = PyModule_Create(&MODULE);
#ifdef Py_GIL_DISABLED
    // It has no state of its own, and already does its work with the GIL released.
    if (module) PyUnstable_Module_SetGIL(module, Py_MOD_GIL_NOT_USED);
#endif
    return module;
}
