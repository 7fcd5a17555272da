// What the two modules need of Python: its arrays, and leave to run beside it.
#pragma once

#include <Python.h>

#include "planes.hpp"

struct Buffer : Py_buffer {
    Buffer() : Py_buffer{} {}
    Buffer(const Buffer &) = delete;
    ~Buffer() { PyBuffer_Release(this); }

    template <class T>
    Planes<T> planes() const {
        const Index size = sizeof(T), rows = ndim - 2;
        return {static_cast<T *>(buf), rows ? shape[0] : 1, shape[rows], shape[rows + 1],
                rows ? strides[0] / size : 0, strides[rows] / size};
    }
};

class WithoutGil {
    PyThreadState *state_ = PyEval_SaveThread();

public:
    // Python ends a daemon thread that returns at exit by unwinding it, which must be let through.
    ~WithoutGil() noexcept(false) { PyEval_RestoreThread(state_); }
};
