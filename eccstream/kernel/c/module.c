/* The module itself: its methods, their arguments, and what the processor can run. */
#include "kernel.h"

#if defined(__aarch64__) && defined(__linux__)
#include <sys/auxv.h>
#endif

/* Work on less takes a few microseconds, and getting the lock back can take milliseconds. */
#define WORTH_UNLOCKING (32 * 1024)

bool require(bool condition, const char *complaint) {
    if (!condition) PyErr_SetString(PyExc_ValueError, complaint);
    return condition;
}

static Py_buffer *take(Held *held, PyObject *object, int flags) {
    if (!require(held->count < MOST_HELD, "too many buffers")) return NULL;
    if (PyObject_GetBuffer(object, &held->views[held->count], flags) < 0) return NULL;
    return &held->views[held->count++];
}

bool take_bytes(Held *held, PyObject *object, int access, Bytes *bytes) {
    Py_buffer *view = take(held, object, access | PyBUF_STRIDES);
    if (!view || !require(PyBuffer_IsContiguous(view, 'C'), "a buffer must be contiguous"))
        return false;
    *bytes = (Bytes){view->buf, (size_t)view->len};
    return true;
}

bool take_rows(Held *held, PyObject *object, int access, Rows *rows) {
    Py_buffer *view = take(held, object, access | PyBUF_STRIDES);
    if (!view || !require(view->ndim == 2 && view->itemsize == 1, "rows must be 2-D bytes"))
        return false;
    /* ctypes gives no strides, even when asked. Its arrays are contiguous. */
    Py_ssize_t stride = view->strides ? view->strides[0] : view->shape[1];
    *rows = (Rows){view->buf, (size_t)view->shape[0], (size_t)view->shape[1], stride};
    bool contiguous = !view->strides || view->strides[1] == 1 || rows->width < 2 || !rows->count;
    return require(contiguous, "each row must be contiguous");
}

bool take_turns(PyObject *object, size_t shards, size_t most, size_t **turns) {
    if (object == Py_None) return true;
    Py_ssize_t count = PySequence_Size(object);
    if (count < 0 || !require((size_t)count == shards, "there must be a turn a shard")) return false;
    if (!(*turns = calloc(shards + 1, sizeof **turns))) return PyErr_NoMemory();
    for (Py_ssize_t shard = 0; shard < count; shard++) {
        PyObject *item = PySequence_GetItem(object, shard);
        Py_ssize_t turn = item ? PyNumber_AsSsize_t(item, NULL) : -1;
        Py_XDECREF(item);
        if (PyErr_Occurred() || !require((size_t)turn <= most, "the turn must lie within a row"))
            return false;
        (*turns)[shard] = (size_t)turn;
    }
    return true;
}

PyObject *finish(Held *held, PyObject *result) {
    while (held->count) PyBuffer_Release(&held->views[--held->count]);
    return result || PyErr_Occurred() ? result : Py_NewRef(Py_None);
}

PyThreadState *unlock(size_t size) { return size < WORTH_UNLOCKING ? NULL : PyEval_SaveThread(); }

void relock(PyThreadState *state) {
    if (state) PyEval_RestoreThread(state);
}

/* The variants that this processor and its operating system can run, the fastest first. */
static PyObject *supported(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(none)) {
#if defined(__x86_64__)
#define HAS __builtin_cpu_supports
    if (HAS("avx2") && HAS("pclmul") && HAS("popcnt") && HAS("bmi") && HAS("bmi2")) {
#if defined(__clang__) ? __clang_major__ >= 8 : __GNUC__ >= 8
        if (HAS("avx512f") && HAS("avx512bw") && HAS("avx512vl") && HAS("gfni") &&
            HAS("vpclmulqdq"))
            return Py_BuildValue("(sss)", "avx512", "avx2", "plain");
#endif
        return Py_BuildValue("(ss)", "avx2", "plain");
    }
#elif defined(__aarch64__) && defined(__linux__)
    if (getauxval(AT_HWCAP) & HWCAP_CRC32) return Py_BuildValue("(ss)", "neon", "plain");
#elif defined(__aarch64__) && defined(__APPLE__)
    return Py_BuildValue("(ss)", "neon", "plain");
#endif
    return Py_BuildValue("(s)", "plain");
}

#define PART(name) extern PyMethodDef name##_methods[];
PARTS
#undef PART

static int add_part(PyObject *module, PyObject *names, PyMethodDef *methods) {
    for (PyMethodDef *method = methods; method->ml_name; method++) {
        PyObject *name = PyUnicode_FromString(method->ml_name);
        int failed = !name || PyList_Append(names, name) < 0;
        Py_XDECREF(name);
        if (failed) return -1;
    }
    return PyModule_AddFunctions(module, methods);
}

static int fill_module(PyObject *module) {
    crc_prepare();
    if (!memory_prepare()) return -1;
    PyObject *names = PyList_New(0);
    int failed = !names || PyModule_AddObjectRef(module, "__all__", names) < 0 ||
                 PyModule_AddStringConstant(module, "FINGERPRINT", FINGERPRINT) < 0;
#define PART(name) failed = failed || add_part(module, names, name##_methods) < 0;
    PARTS
    Py_XDECREF(names);
    return failed ? -1 : 0;
}

#define QUOTED(name) #name
#define NAME_OF(variant) "eccstream.kernel._" QUOTED(variant)
#define JOINED(left, right) left##right
#define INIT_OF(variant) JOINED(PyInit__, variant)

static PyMethodDef own_methods[] = {{"supported", supported, METH_NOARGS, NULL}, {0}};
static PyModuleDef_Slot slots[] = {{Py_mod_exec, fill_module},
#ifdef FREE_THREADED
                                   {Py_mod_gil, Py_MOD_GIL_NOT_USED},
#endif
                                   {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = NAME_OF(VARIANT),
                                 .m_methods = own_methods, .m_slots = slots};

PyMODINIT_FUNC INIT_OF(VARIANT)(void) { return PyModuleDef_Init(&definition); }
