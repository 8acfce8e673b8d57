/* Large buffers without numpy, and without holding the lock while they are filled. */
#include "kernel.h"

#include <sys/mman.h>

#define PAGE 4096
#define WORTH_ALIGNING (16 * 1024)
#define WORTH_HUGE_PAGES (4 << 20)

PyObject *new_buffer(size_t size, size_t hidden, uint8_t **data) {
    if (size > PY_SSIZE_T_MAX / 2 || hidden > PY_SSIZE_T_MAX / 4) return PyErr_NoMemory();
    size_t total = hidden + size, slack = total < WORTH_ALIGNING ? 0 : PAGE;
    /* Resized and not made at its size, which on failure prints an error of its own in 3.11. */
    PyObject *owner = PyByteArray_FromStringAndSize(NULL, 0), *whole = NULL, *view = NULL;
    if (owner && PyByteArray_Resize(owner, (Py_ssize_t)(total + slack)) == 0 &&
        (whole = PyMemoryView_FromObject(owner))) {
        uint8_t *base = (uint8_t *)PyByteArray_AsString(owner);
        size_t skip = slack ? -(uintptr_t)base % PAGE : 0;
#ifdef MADV_HUGEPAGE
        if (total >= WORTH_HUGE_PAGES) madvise(base + skip, total, MADV_HUGEPAGE);
#endif
        *data = base + skip + hidden;
        view = slack || hidden ? PySequence_GetSlice(whole, (Py_ssize_t)(skip + hidden),
                                                     (Py_ssize_t)(skip + total))
                               : Py_NewRef(whole);
    }
    Py_XDECREF(whole);
    Py_XDECREF(owner);
    return view;
}

static PyObject *allocate(PyObject *Py_UNUSED(module), PyObject *arguments) {
    Py_ssize_t size;
    uint8_t *data;
    if (!PyArg_ParseTuple(arguments, "n", &size) || !require(size >= 0, "a size is not negative"))
        return NULL;
    return new_buffer((size_t)size, 0, &data);
}

static PyObject *copy(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *source_object, *out_object;
    Held held = {0};
    Bytes source, out;
    if (PyArg_ParseTuple(arguments, "OO", &source_object, &out_object) &&
        take_bytes(&held, source_object, READ, &source) &&
        take_bytes(&held, out_object, WRITE, &out) &&
        require(source.size == out.size, "a copy must be of the same size") && out.size) {
        PyThreadState *state = unlock(out.size);
        memmove(out.data, source.data, out.size);
        relock(state);
    }
    return finish(&held, NULL);
}

PyMethodDef memory_methods[] = {
    {"allocate", allocate, METH_VARARGS, NULL},
    {"copy", copy, METH_VARARGS, NULL},
    {0},
};
