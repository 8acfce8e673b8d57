/* Large buffers without numpy, and without holding the lock while they are filled. */
#include "kernel.h"

#ifdef _WIN32
#include <windows.h>

static void *take_pages(size_t size) {
    return VirtualAlloc(NULL, size, MEM_RESERVE | MEM_COMMIT, PAGE_READWRITE);
}

static void free_pages(void *data, size_t Py_UNUSED(size)) { VirtualFree(data, 0, MEM_RELEASE); }
#else
#include <sys/mman.h>

static void *take_pages(size_t size) {
    void *data = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
    return data == MAP_FAILED ? NULL : data;
}

static void free_pages(void *data, size_t size) { munmap(data, size); }
#endif

#define PAGE 4096
#define HUGE_PAGE (2 << 20)
#define WORTH_ALIGNING (16 * 1024)
#define WORTH_MAPPING (4 << 20)

/* The system zeroes each new page, which takes as long as reading a file into it. So the mappings
 * of the last few frames are used again. */
#define MOST_SPARES 4
#define MOST_SPARE_BYTES (80 << 20) /* two frames of the default span, and their payloads */

typedef struct {
    uint8_t *data;
    size_t size;
} Mapping;

static Mapping spares[MOST_SPARES]; /* the oldest first */
static size_t spare_count, spare_bytes;

#ifdef FREE_THREADED
static PyMutex spares_lock;
#define WITH_SPARES(step) (PyMutex_Lock(&spares_lock), step, PyMutex_Unlock(&spares_lock))
#else
#define WITH_SPARES(step) (step) /* the interpreter's lock guards them */
#endif

static Mapping take_spare(size_t index) {
    Mapping taken = spares[index];
    memmove(spares + index, spares + index + 1, (--spare_count - index) * sizeof *spares);
    spare_bytes -= taken.size;
    return taken;
}

static size_t unmap(Mapping mapping) {
    free_pages(mapping.data, mapping.size);
    return mapping.size;
}

static void keep_as_spare(Mapping mapping) {
    if (mapping.size > MOST_SPARE_BYTES) {
        unmap(mapping);
        return;
    }
    while (spare_count == MOST_SPARES || spare_bytes + mapping.size > MOST_SPARE_BYTES)
        unmap(take_spare(0));
    spares[spare_count++] = mapping;
    spare_bytes += mapping.size;
}

/* `data` is NULL if there is no memory. */
static Mapping map(size_t size) {
    for (size_t index = spare_count; index--;)
        if (spares[index].size >= size && spares[index].size <= size + size / 4 + HUGE_PAGE)
            return take_spare(index);
    /* Spares that do not fit make way, so that they never raise the peak. */
    for (size_t freed = 0; spare_count && freed < size;) freed += unmap(take_spare(0));
    size_t whole = CEILING(size, HUGE_PAGE) * HUGE_PAGE;
    Mapping mapping = {take_pages(whole), whole};
#ifdef MADV_HUGEPAGE
    if (mapping.data) madvise(mapping.data, size / HUGE_PAGE * HUGE_PAGE, MADV_HUGEPAGE);
#endif
    return mapping;
}

/* What a memoryview of a mapping holds on to. */
typedef struct {
    PyObject_HEAD
    Mapping mapping;
} Owner;

static int lend(PyObject *owner, Py_buffer *view, int flags) {
    Mapping mapping = ((Owner *)owner)->mapping;
    return PyBuffer_FillInfo(view, owner, mapping.data, (Py_ssize_t)mapping.size, false, flags);
}

static void dispose(PyObject *owner) {
    PyObject *type = (PyObject *)Py_TYPE(owner);
    if (((Owner *)owner)->mapping.data) WITH_SPARES(keep_as_spare(((Owner *)owner)->mapping));
    PyObject_Free(owner);
    Py_DECREF(type);
}

static PyObject *owner_type;

bool memory_prepare(void) {
    static PyType_Slot slots[] = {{Py_bf_getbuffer, lend}, {Py_tp_dealloc, dispose}, {0}};
    static PyType_Spec spec = {"eccstream.kernel.Memory", sizeof(Owner), 0,
                               Py_TPFLAGS_DEFAULT | Py_TPFLAGS_DISALLOW_INSTANTIATION, slots};
    return owner_type || (owner_type = PyType_FromSpec(&spec));
}

static PyObject *new_mapped(size_t size, uint8_t **data) {
    PyObject *owner = PyType_GenericAlloc((PyTypeObject *)owner_type, 0);
    if (!owner) return NULL;
    WITH_SPARES(((Owner *)owner)->mapping = map(size));
    if ((*data = ((Owner *)owner)->mapping.data)) return owner;
    Py_DECREF(owner);
    return PyErr_NoMemory();
}

static PyObject *new_bytearray(size_t size, uint8_t **data) {
    PyObject *owner = PyByteArray_FromStringAndSize(NULL, (Py_ssize_t)size);
    if (owner) *data = (uint8_t *)PyByteArray_AsString(owner);
    return owner;
}

PyObject *new_buffer(size_t size, size_t hidden, uint8_t **data) {
    if (size > PY_SSIZE_T_MAX / 2 || hidden > PY_SSIZE_T_MAX / 4) return PyErr_NoMemory();
    size_t total = hidden + size, slack = total < WORTH_ALIGNING ? 0 : PAGE;
    uint8_t *base;
    PyObject *owner =
        total < WORTH_MAPPING ? new_bytearray(total + slack, &base) : new_mapped(total, &base);
    PyObject *whole = owner ? PyMemoryView_FromObject(owner) : NULL;
    Py_XDECREF(owner);
    if (!whole) return NULL;
    size_t start = hidden + (slack ? -(uintptr_t)base % PAGE : 0);
    *data = base + start;
    if (!start && !slack) return whole;
    PyObject *part = PySequence_GetSlice(whole, (Py_ssize_t)start, (Py_ssize_t)(start + size));
    Py_DECREF(whole);
    return part;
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
