/* The searches that find errors in a long code's columns. twin/bch.py says what each does. */
#include "kernel.h"

#define MOST_FIELD_BITS 10
#define MOST_ORDER ((1 << MOST_FIELD_BITS) - 1)
#define MOST_ERRORS 63
#define MOST_KEYS 32767
#define NONE (-1)
#define LANES (VECTOR / 2)

typedef uint16_t halves __attribute__((vector_size(VECTOR), aligned(1), may_alias));

static inline uint16_t load16(const uint8_t *at) {
    uint16_t half;
    memcpy(&half, at, sizeof half);
    return half;
}

static inline void store16(uint8_t *at, int value) {
    int16_t half = (int16_t)value;
    memcpy(at, &half, sizeof half);
}

/* --- sum_columns --- */

static void sum_planes(Rows planes, Rows terms, Rows out) {
    for (size_t column = 0; column < out.count; column++) memset(row_at(out, column), 0, out.width);
    for (size_t start = 0; start < planes.width; start += 8)
        for (size_t plane = 0; plane < planes.count; plane++) {
            uint64_t bits = 0;
            memcpy(&bits, row_at(planes, plane) + start, MIN(8, planes.width - start));
            const uint8_t *term = row_at(terms, plane);
            for (; bits; bits &= bits - 1) {
                uint8_t *sum = row_at(out, 8 * start + (size_t)__builtin_ctzll(bits));
                for (size_t at = 0; at < out.width; at += 8)
                    store64(sum + at, load64(sum + at) ^ load64(term + at));
            }
        }
}

static PyObject *sum_columns(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *planes_object, *terms_object, *out_object;
    Held held = {0};
    Rows planes, terms, out;
    if (PyArg_ParseTuple(arguments, "OOO", &planes_object, &terms_object, &out_object) &&
        take_rows(&held, planes_object, READ, &planes) &&
        take_rows(&held, terms_object, READ, &terms) && take_rows(&held, out_object, WRITE, &out) &&
        require(terms.count == planes.count, "there must be a term a plane") &&
        require(out.count % 8 == 0 && out.count / 8 == planes.width, "there must be a sum a column") &&
        require(out.width == terms.width && out.width % 8 == 0, "terms and sums must be equal words")) {
        PyThreadState *state = unlock(planes.count * planes.width);
        sum_planes(planes, terms, out);
        relock(state);
    }
    return finish(&held, NULL);
}

/* --- locate_errors --- */

/* The logarithm of zero is so large that any product with it lands among the zeros of `power`. */
typedef struct {
    int order;
    uint16_t power[4 * MOST_ORDER + 1], log[MOST_ORDER + 1];
    /* For degree j: a^(e - j * i) for i = 0, 1, ... lies in a row from walk[j] + start[j][e]. */
    uint16_t *walk[MOST_ERRORS + 1];
    uint32_t start[MOST_ERRORS + 1][MOST_ORDER];
} Field;

/* False if the polynomial is not primitive. `field` must be all zeros. */
static bool fill_field(Field *field, int primitive) {
    int top = 1 << (31 - __builtin_clz((unsigned)primitive)), element = 1;
    field->order = top - 1;
    for (int exponent = 0; exponent < field->order; exponent++) {
        if (!element || (exponent && element == 1)) return false;
        field->power[exponent] = field->power[exponent + field->order] = (uint16_t)element;
        field->log[element] = (uint16_t)exponent;
        element <<= 1;
        if (element & top) element ^= primitive;
    }
    field->log[0] = (uint16_t)(2 * field->order);
    return element == 1;
}

static inline uint16_t times(const Field *field, uint16_t left, uint16_t right) {
    return field->power[field->log[left] + field->log[right]];
}

/* Steps of `degree` go round in as many cycles as it shares with the order. */
static bool lay_walk(Field *field, int degree) {
    int order = field->order, cycles = order;
    while (order % cycles || degree % cycles) cycles--;
    int period = order / cycles, size = period + order + LANES, back = order - degree % order;
    uint16_t *walk = field->walk[degree] = malloc((size_t)(cycles * size) * sizeof *walk);
    if (!walk) return false;
    for (int cycle = 0; cycle < cycles; cycle++)
        for (int i = 0, exponent = cycle; i < size; i++) {
            if (i < period) field->start[degree][exponent] = (uint32_t)(cycle * size + i);
            walk[cycle * size + i] = field->power[exponent];
            exponent += exponent + back < order ? back : back - order;
        }
    return true;
}

/* Berlekamp-Massey. A binary code needs only every second step. Returns the errors implied. */
static int find_locator(const Field *field, const uint8_t *odd_sums, int most, uint16_t *locator) {
    uint16_t sums[2 * MOST_ERRORS], earlier[MOST_ERRORS + 1];
    for (int i = 1; i < 2 * most; i++)
        sums[i] = i & 1 ? load16(odd_sums + i - 1) & field->order
                        : times(field, sums[i / 2], sums[i / 2]);
    memset(locator, 0, (size_t)(most + 1) * sizeof *locator);
    locator[0] = earlier[0] = 1;
    int errors = 0, earlier_errors = 0, shift = 1;
    uint16_t inverse = 1;
    for (int step = 0; step < most; step++, shift += 2) {
        uint16_t miss = 0, before[MOST_ERRORS + 1];
        for (int i = 0; i <= errors; i++) miss ^= times(field, locator[i], sums[2 * step + 1 - i]);
        if (!miss) continue;
        int needed = MAX(errors, 2 * step + 1 - errors);
        if (needed > most) return NONE;
        memcpy(before, locator, (size_t)(errors + 1) * sizeof *locator);
        uint16_t scale = times(field, miss, inverse);
        for (int i = 0; i <= earlier_errors && i + shift <= most; i++)
            locator[i + shift] ^= times(field, scale, earlier[i]);
        if (needed > errors) {
            memcpy(earlier, before, (size_t)(errors + 1) * sizeof *locator);
            earlier_errors = errors, errors = needed, shift = 0;
            inverse = field->power[field->order - field->log[miss]];
        }
    }
    return errors;
}

/* Try every position, a vector of them at a time. Returns how many are roots. */
static int find_roots(const Field *field, const uint16_t *locator, int errors, int length,
                      int *roots) {
    const uint16_t *terms[MOST_ERRORS];
    int count = 0, found = 0;
    for (int degree = 1; degree <= errors; degree++)
        if (locator[degree])
            terms[count++] = field->walk[degree] + field->start[degree][field->log[locator[degree]]];
    for (int first = 0; first < length && found < errors; first += LANES) {
        halves total = {0};
        for (int i = 0; i < count; i++) total ^= *(const halves *)(terms[i] + first);
        vector hits = (vector)(total == 1);
        uint64_t any = 0;
        for (int word = 0; word < VECTOR / 8; word++) any |= hits[word];
        for (int lane = 0; any && lane < MIN(LANES, length - first); lane++)
            if (total[lane] == 1 && found < errors) roots[found++] = first + lane;
    }
    return found;
}

static bool locate_all(Field *field, Rows sums, int length, Rows out) {
    int most = (int)out.width / 2, laid = 0;
    for (size_t column = 0; column < sums.count; column++) {
        uint16_t locator[MOST_ERRORS + 1];
        int roots[MOST_ERRORS], errors = find_locator(field, row_at(sums, column), most, locator);
        while (laid < errors)
            if (!lay_walk(field, ++laid)) return false;
        if (errors > 0 && find_roots(field, locator, errors, length, roots) < errors) errors = NONE;
        for (int i = 0; i < most; i++)
            store16(row_at(out, column) + 2 * i, i < errors ? length - 1 - roots[i] : NONE);
    }
    return true;
}

static PyObject *locate_errors(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *sums_object, *out_object;
    int primitive, length;
    Held held = {0};
    Rows sums, out;
    Field *field = calloc(1, sizeof *field);
    if (!field) return PyErr_NoMemory();
    if (PyArg_ParseTuple(arguments, "OiiO", &sums_object, &primitive, &length, &out_object) &&
        take_rows(&held, sums_object, READ, &sums) && take_rows(&held, out_object, WRITE, &out) &&
        require(primitive >= 8 && primitive < 2 << MOST_FIELD_BITS && fill_field(field, primitive),
                "the polynomial must be primitive, of degree 3 to 10") &&
        require(length > 0 && length <= field->order, "the length must fit the field") &&
        require(sums.count == out.count && sums.width == out.width, "there must be a place a sum") &&
        require(out.width && out.width % 2 == 0 && out.width <= 2 * MOST_ERRORS,
                "there must be 1 to 63 sums a column")) {
        PyThreadState *state = unlock(sums.count * (size_t)length);
        bool done = locate_all(field, sums, length, out);
        relock(state);
        if (!done) PyErr_NoMemory();
    }
    for (int degree = 0; degree <= MOST_ERRORS; degree++) free(field->walk[degree]);
    free(field);
    return finish(&held, NULL);
}

/* --- find_pairs --- */

/* At most one slot in 32 is taken, so nearly every miss costs one look. */
typedef struct {
    const uint8_t *keys;
    uint16_t *slots; /* a key's index plus one */
    int bits;
} KeySet;

static inline size_t slot_of(KeySet set, uint64_t key) {
    size_t slot = (size_t)(key * 0x9E3779B97F4A7C15u >> (64 - set.bits));
    while (set.slots[slot] && load64(set.keys + 8 * (set.slots[slot] - 1)) != key)
        slot = (slot + 1) & (((size_t)1 << set.bits) - 1);
    return slot;
}

static bool pair_all(Bytes keys, Bytes targets, Bytes out) {
    size_t count = keys.size / 8;
    KeySet set = {keys.data, NULL, 5};
    while ((size_t)1 << set.bits < 32 * count) set.bits++;
    if (!(set.slots = calloc((size_t)1 << set.bits, sizeof *set.slots))) return false;
    for (size_t i = count; i--;) set.slots[slot_of(set, load64(keys.data + 8 * i))] = (uint16_t)(i + 1);
    for (size_t at = 0; at < targets.size / 8; at++) {
        uint64_t target = load64(targets.data + 8 * at);
        int first = NONE, second = NONE;
        for (size_t i = 0; i < count && second == NONE; i++) {
            second = set.slots[slot_of(set, target ^ load64(keys.data + 8 * i))] - 1;
            first = second == NONE ? NONE : (int)i;
        }
        store16(out.data + 4 * at, first);
        store16(out.data + 4 * at + 2, second);
    }
    free(set.slots);
    return true;
}

static PyObject *find_pairs(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *keys_object, *targets_object, *out_object;
    Held held = {0};
    Bytes keys, targets, out;
    if (PyArg_ParseTuple(arguments, "OOO", &keys_object, &targets_object, &out_object) &&
        take_bytes(&held, keys_object, READ, &keys) &&
        take_bytes(&held, targets_object, READ, &targets) &&
        take_bytes(&held, out_object, WRITE, &out) &&
        require(keys.size % 8 == 0 && targets.size % 8 == 0, "keys and targets must be words") &&
        require(keys.size / 8 <= MOST_KEYS, "too many keys") &&
        require(out.size == targets.size / 2, "there must be a pair a target")) {
        PyThreadState *state = unlock(MIN(targets.size, 1 << 16) * (keys.size / 8));
        bool done = pair_all(keys, targets, out);
        relock(state);
        if (!done) PyErr_NoMemory();
    }
    return finish(&held, NULL);
}

PyMethodDef bch_methods[] = {{"sum_columns", sum_columns, METH_VARARGS, NULL},
                             {"locate_errors", locate_errors, METH_VARARGS, NULL},
                             {"find_pairs", find_pairs, METH_VARARGS, NULL},
                             {0}};
