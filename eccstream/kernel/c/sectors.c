/* Sealing and opening sectors: a label of three words, a masked body, and a CRC. */
#include "kernel.h"

#define CRC 4
#define MOST_SIZE 1024
#define AHEAD 4096 /* how far ahead to fetch: processors stop at the end of a page */

/* What the sectors of a frame share. Each place adds `step` to the label's last word. */
typedef struct {
    uint64_t label_start;
    uint32_t label_end, step, key;
    size_t size, body;
} Stamp;

static bool take_stamp(PyObject *object, Stamp *stamp) {
    const char *label;
    Py_ssize_t label_size, size;
    if (!PyArg_ParseTuple(object, "y#IIn", &label, &label_size, &stamp->step, &stamp->key, &size) ||
        !require(label_size == LABEL, "a label has 12 bytes") ||
        !require(size >= 32 && size <= MOST_SIZE && size % 16 == 0, "no sector has that size"))
        return false;
    stamp->label_start = load64((const uint8_t *)label);
    stamp->label_end = load32((const uint8_t *)label + 8);
    stamp->size = (size_t)size;
    stamp->body = stamp->size - LABEL - CRC;
    return true;
}

typedef uint32_t narrow __attribute__((vector_size(16), aligned(1), may_alias));

/* `size` is a multiple of 16. `out` is `in`, or lies apart from it. */
static inline void mask(uint8_t *out, const uint8_t *in, size_t size, uint32_t key) {
    size_t at = 0;
    for (; at + VECTOR <= size; at += VECTOR)
        *(vector *)(out + at) = *(const vector *)(in + at) ^ key * (uint64_t)0x100000001;
    for (; at < size; at += 16) *(narrow *)(out + at) = *(const narrow *)(in + at) ^ key;
}

/* A fetch never faults, so it may reach past the buffer. */
static inline void fetch(const uint8_t *from, size_t size) {
    for (size_t at = 0; at < size; at += 64)
        __builtin_prefetch((const void *)((uintptr_t)from + AHEAD + at));
}

static inline void fill(uint8_t *sector, const Stamp *stamp, size_t place, const uint8_t *body,
                        uint32_t key) {
    store64(sector, stamp->label_start);
    store32(sector + 8, stamp->label_end + (uint32_t)place * stamp->step);
    mask(sector + LABEL, body, stamp->body, key);
}

static inline void add_crc(uint8_t *sector, size_t size) {
    store32(sector + size - CRC, crc_of(sector, size - CRC));
}

#define PARTS_OF_DATA 3

/* The next body of the parts joined: in place if it lies within one of them, or else in `spare`. */
static const uint8_t *next_body(Bytes **part, size_t body, uint8_t *spare) {
    for (size_t done = 0; done < body;) {
        while (!(*part)->size) ++*part;
        size_t taken = MIN(body - done, (*part)->size);
        const uint8_t *from = (*part)->data;
        (*part)->data += taken;
        (*part)->size -= taken;
        if (taken == body) return from;
        memcpy(spare + done, from, taken);
        done += taken;
    }
    return spare;
}

static void seal_data(uint8_t *sectors, size_t count, const Stamp *stamp, Bytes *parts) {
    uint8_t spare[MOST_SIZE];
    for (size_t place = 0; place <= count; place++) {
        uint8_t *sector = sectors + place * stamp->size;
        if (place < count) {
            const uint8_t *body = next_body(&parts, stamp->body, spare);
            fetch(body, stamp->size);
            fetch(sector, stamp->size);
            fill(sector, stamp, place, body, stamp->key);
        }
        /* One behind, since reading across stores that are still under way stalls. */
        if (place) add_crc(sector - stamp->size, stamp->size);
    }
}

typedef struct {
    const uint8_t *matrix; /* of the shards that are not wholly absent */
    size_t shards, checks, stripes;
    size_t *shifts; /* of those shards and then the checks, or NULL; used up by `seal_parity` */
} Parity;

/* `grid` begins with the absent sectors of its first shard, and has the data sealed after them. */
static bool seal_parity(uint8_t *grid, size_t absent, const Stamp *stamp, Parity parity) {
    size_t size = stamp->size, width = parity.stripes * size, column = CEILING(parity.checks, 8);
    /* Parity is taken over masked bodies, so an absent one counts as the key. */
    for (size_t at = 0; at < absent * size; at += 4) store32(grid + at, stamp->key);
    for (size_t shard = 0; parity.shifts && shard < parity.shards; shard++)
        parity.shifts[shard] = (parity.stripes - parity.shifts[shard]) * size;
    Rows data = {grid, parity.shards, width, (Py_ssize_t)width};
    Rows checks = {grid + parity.shards * width, parity.checks, width, (Py_ssize_t)width};
    if (!multiply_rows(parity.matrix, data, checks, false, parity.shifts)) return false;

    uint8_t odd[MOST_CHECKS / 8] = {0}, *unshifted = parity.shifts ? malloc(width) : NULL;
    if (parity.shifts && !unshifted) return false;
    for (size_t shard = 0; shard < parity.shards; shard++)
        for (size_t at = 0; at < column; at++) odd[at] ^= parity.matrix[shard * column + at];
    size_t place = parity.shards * parity.stripes - absent;
    for (size_t check = 0; check < parity.checks; check++) {
        uint8_t *row = row_at(checks, check);
        size_t stripe = parity.shifts ? parity.shifts[parity.shards + check] : 0;
        const uint8_t *sums = stripe ? memcpy(unshifted, row, width) : row;
        /* A sum of an odd number of masked bodies is masked already. */
        uint32_t key = odd[check / 8] >> check % 8 & 1 ? 0 : stamp->key;
        for (size_t at = 0; at < width; at += size, stripe++) {
            if (stripe == parity.stripes) stripe = 0;
            fill(row + at, stamp, place++, sums + stripe * size + LABEL, key);
        }
        for (size_t at = 0; at < width; at += size) add_crc(row + at, size);
    }
    free(unshifted);
    return true;
}

static PyObject *seal_frame(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *objects[PARTS_OF_DATA], *stamp_object, *matrix_object, *shifts_object, *frame = NULL;
    Py_ssize_t checks;
    size_t *shifts = NULL;
    Held held = {0};
    Bytes parts[PARTS_OF_DATA], matrix;
    Stamp stamp;
    if (!PyArg_ParseTuple(arguments, "OOOO!OnO", &objects[0], &objects[1], &objects[2],
                          &PyTuple_Type, &stamp_object, &matrix_object, &checks, &shifts_object) ||
        !take_stamp(stamp_object, &stamp) || !take_bytes(&held, matrix_object, READ, &matrix) ||
        !require(checks > 0 && checks <= MOST_CHECKS, "too many checks, or none"))
        goto end;
    size_t total = 0, column = CEILING((size_t)checks, 8), dimension = matrix.size / column;
    for (int part = 0; part < PARTS_OF_DATA; part++) {
        if (!take_bytes(&held, objects[part], READ, &parts[part])) goto end;
        total += parts[part].size;
    }
    if (!require(dimension && matrix.size % column == 0, "the matrix must have a column a shard") ||
        !require(total && total % stamp.body == 0, "the data must fill whole bodies"))
        goto end;
    size_t count = total / stamp.body, stripes = CEILING(count, dimension);
    size_t shards = CEILING(count, stripes), skipped = dimension - shards;
    size_t absent = shards * stripes - count, size;
    if (!take_turns(shifts_object, dimension + (size_t)checks, stripes - 1, &shifts)) goto end;
    if (__builtin_mul_overflow(stripes, (size_t)checks, &size) ||
        __builtin_add_overflow(size, count, &size) ||
        __builtin_mul_overflow(size, stamp.size, &size))
        size = SIZE_MAX;
    uint8_t *sectors;
    if (!(frame = new_buffer(size, absent * stamp.size, &sectors))) goto end;

    Parity parity = {matrix.data + skipped * column, shards, (size_t)checks, stripes,
                     shifts ? shifts + skipped : NULL};
    PyThreadState *state = unlock(size);
    seal_data(sectors, count, &stamp, parts);
    bool done = seal_parity(sectors - absent * stamp.size, absent, &stamp, parity);
    relock(state);
    if (!done) {
        Py_CLEAR(frame);
        PyErr_NoMemory();
    }
end:
    free(shifts);
    return finish(&held, frame);
}

static PyObject *list_of(const size_t *numbers, size_t count) {
    PyObject *list = PyList_New((Py_ssize_t)count);
    for (size_t i = 0; list && i < count; i++) {
        PyObject *number = PyLong_FromSize_t(numbers[i]);
        if (!number || PyList_SetItem(list, (Py_ssize_t)i, number) < 0) Py_CLEAR(list);
    }
    return list;
}

static PyObject *open_sectors(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *wire_object, *stamp_object, *out_object, *result = NULL;
    Py_ssize_t first;
    Held held = {0};
    Bytes wire, out;
    Stamp stamp;
    if (PyArg_ParseTuple(arguments, "OO!nO", &wire_object, &PyTuple_Type, &stamp_object, &first,
                         &out_object) &&
        take_stamp(stamp_object, &stamp) && take_bytes(&held, wire_object, READ, &wire) &&
        take_bytes(&held, out_object, WRITE, &out) && require(first >= 0, "no such place") &&
        require(wire.size % stamp.size == 0, "the sectors must be whole") &&
        require(out.size % stamp.body == 0 && out.size / stamp.body <= wire.size / stamp.size,
                "out must hold whole bodies of these sectors")) {
        size_t count = wire.size / stamp.size, bodies = out.size / stamp.body, found = 0;
        size_t *bad = malloc((count + 1) * sizeof *bad);
        if (!bad) return finish(&held, PyErr_NoMemory());
        PyThreadState *state = unlock(wire.size);
        for (size_t i = 0; i < count; i++) {
            const uint8_t *sector = wire.data + i * stamp.size;
            size_t place = (size_t)first + i;
            fetch(sector, stamp.size);
            if (i < bodies) {
                fetch(out.data + i * stamp.body, stamp.size);
                mask(out.data + i * stamp.body, sector + LABEL, stamp.body, stamp.key);
            }
            if (load64(sector) != stamp.label_start ||
                load32(sector + 8) != stamp.label_end + (uint32_t)place * stamp.step ||
                !is_sealed(sector, stamp.size))
                bad[found++] = place;
        }
        relock(state);
        result = list_of(bad, found);
        free(bad);
    }
    return finish(&held, result);
}

PyMethodDef sectors_methods[] = {
    {"open_sectors", open_sectors, METH_VARARGS, NULL},
    {"seal_frame", seal_frame, METH_VARARGS, NULL},
    {0},
};
