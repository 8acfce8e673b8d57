/* What the kernel's C files share. Each is compiled once for each variant (see build.py).
 *
 * A file NAME.c defines `PyMethodDef NAME_methods[]`, and twin/NAME.py says what they do. A method
 * takes its buffers through `Held`, checks every size, and only then lets go of the lock.
 */
#ifndef KERNEL_H
#define KERNEL_H

#ifndef FREE_THREADED /* free-threaded Python has no stable ABI */
#define Py_LIMITED_API 0x030B0000
#endif
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "the kernel reads words as little-endian; the twin serves other processors"
#endif

#if defined(VARIANT_AVX512)
#define VECTOR 64
#elif defined(VARIANT_AVX2)
#define VECTOR 32
#else
#define VECTOR 16
#endif

/* The widest register of this variant. It may lie at any address, and takes ^, &, |, << and >>. */
typedef uint64_t vector __attribute__((vector_size(VECTOR), aligned(1), may_alias));

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define CEILING(a, b) (((a) + (b) - 1) / (b))

static inline uint32_t load32(const uint8_t *at) {
    uint32_t word;
    memcpy(&word, at, sizeof word);
    return word;
}

static inline uint64_t load64(const uint8_t *at) {
    uint64_t word;
    memcpy(&word, at, sizeof word);
    return word;
}

static inline void store32(uint8_t *at, uint32_t word) { memcpy(at, &word, sizeof word); }
static inline void store64(uint8_t *at, uint64_t word) { memcpy(at, &word, sizeof word); }

/* --- module.c: arguments --- */

typedef struct {
    uint8_t *data;
    size_t size;
} Bytes;

/* `count` rows of `width` bytes, each `stride` bytes after the one before. */
typedef struct {
    uint8_t *data;
    size_t count, width;
    Py_ssize_t stride;
} Rows;

static inline uint8_t *row_at(Rows rows, size_t index) {
    return rows.data + (Py_ssize_t)index * rows.stride;
}

/* The buffers that one call has taken. Start with `Held held = {0}`, and end with `finish`. */
#define MOST_HELD 12
typedef struct {
    int count;
    Py_buffer views[MOST_HELD];
} Held;

enum { READ = 0, WRITE = PyBUF_WRITABLE };

/* These return false with an exception set. */
bool take_bytes(Held *held, PyObject *object, int access, Bytes *bytes); /* contiguous, any type */
bool take_rows(Held *held, PyObject *object, int access, Rows *rows);
/* None, or a number up to `most` for each shard. The caller frees `*turns`, which starts as NULL. */
bool take_turns(PyObject *object, size_t shards, size_t most, size_t **turns);
bool require(bool condition, const char *complaint); /* raises ValueError */

/* Release the buffers, and return `result`; or None in its place, unless an exception is set. */
PyObject *finish(Held *held, PyObject *result);

/* Let other threads run during work on `size` bytes, unless it ends sooner than a handover. */
PyThreadState *unlock(size_t size);
void relock(PyThreadState *state);

/* --- memory.c --- */

/* An unfilled memoryview of `size` bytes at `*data`, with `hidden` more to use before it. */
PyObject *new_buffer(size_t size, size_t hidden, uint8_t **data);

/* --- crc.c --- */

void crc_prepare(void);
/* As zlib's crc32. */
uint32_t crc_of(const uint8_t *data, size_t size);

/* --- sectors.c and sighting.c --- */

#define LABEL 12

/* All bytes that end in their own CRC have the same one. */
static inline bool is_sealed(const uint8_t *sector, size_t size) {
    return crc_of(sector, size) == 0x2144DF1C;
}

/* --- matrix.c --- */

#define MOST_CHECKS 4096
/* As `multiply` in the twin; `turns` may be NULL. Needs no lock. False if memory ran out. */
bool multiply_rows(const uint8_t *matrix, Rows shards, Rows out, bool accumulate,
                   const size_t *turns);

/* Once, before any buffer is made. False with an exception. */
bool memory_prepare(void);

#endif
