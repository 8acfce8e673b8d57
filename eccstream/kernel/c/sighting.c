/* The search for sectors at every byte, after a slip. */
#include "kernel.h"

#define KNOWN 0x80

typedef struct {
    uint8_t mark;
    const uint8_t *kinds;
    uint64_t count_mask, most_if_small;
    unsigned place_shift;
} Rules;

typedef struct {
    uint8_t identity[LABEL];
    Py_ssize_t size, origin, first, last, count;
} Run;

typedef struct {
    Run *all;
    size_t count, room;
} Runs;

static bool continues(const uint8_t *label, size_t size, unsigned place_shift) {
    for (uint64_t step = 1; step <= 2; step++) {
        const uint8_t *ahead = label + step * size;
        if (load64(ahead) != load64(label) ||
            load32(ahead + 8) != load32(label + 8) + (step << place_shift))
            return false;
    }
    return true;
}

/* The size of the sector that is sighted at `label`, or 0. */
static size_t sighted(const uint8_t *label, size_t left, const Rules *rules) {
    unsigned kind = rules->kinds[label[1]];
    size_t size = 32 * (kind & ~KNOWN);
    if (!size || size > left) return 0;
    if (size < 1024 && (load64(label) & rules->count_mask) > rules->most_if_small) return 0;
    int proofs = !!(kind & KNOWN) +
                 (2 * size + LABEL <= left && continues(label, size, rules->place_shift));
    return proofs == 2 || (proofs == 1 && is_sealed(label, size)) ? size : 0;
}

static bool add(Runs *runs, const uint8_t *label, size_t at, size_t size, unsigned place_shift) {
    Py_ssize_t place = load32(label + 8) >> place_shift;
    Run run = {{0}, (Py_ssize_t)size, (Py_ssize_t)at - place * (Py_ssize_t)size, place, place, 1};
    memcpy(run.identity, label, 8);
    store32(run.identity + 8, load32(label + 8) & ((1u << place_shift) - 1));
    Run *latest = runs->count ? &runs->all[runs->count - 1] : NULL;
    if (latest && latest->origin == run.origin && !memcmp(latest->identity, run.identity, LABEL)) {
        latest->last = place;
        latest->count++;
        return true;
    }
    if (runs->count == runs->room) {
        Run *more = realloc(runs->all, (runs->room = 2 * runs->room + 16) * sizeof *more);
        if (!more) return false;
        runs->all = more;
    }
    runs->all[runs->count++] = run;
    return true;
}

static bool search(Bytes data, size_t limit, const Rules *rules, Runs *runs) {
    limit = MIN(limit, data.size < LABEL ? 0 : data.size - LABEL + 1);
    for (size_t at = 0; at < limit; at++) {
        const uint8_t *label = memchr(data.data + at, rules->mark, limit - at);
        if (!label) break;
        at = (size_t)(label - data.data);
        size_t size = sighted(label, data.size - at, rules);
        if (size && !add(runs, label, at, size, rules->place_shift)) return false;
    }
    return true;
}

static PyObject *list_of(Runs runs) {
    PyObject *list = PyList_New((Py_ssize_t)runs.count);
    for (size_t i = 0; list && i < runs.count; i++) {
        Run *run = &runs.all[i];
        PyObject *item = Py_BuildValue("(y#nnnnn)", run->identity, (Py_ssize_t)LABEL, run->size,
                                       run->origin, run->first, run->last, run->count);
        if (!item || PyList_SetItem(list, (Py_ssize_t)i, item) < 0) Py_CLEAR(list);
    }
    return list;
}

static PyObject *sight_sectors(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *data_object, *result = NULL;
    Py_ssize_t limit, kinds;
    unsigned long long count_mask, most_if_small;
    Held held = {0};
    Bytes data;
    Rules rules;
    if (PyArg_ParseTuple(arguments, "On(by#KKI)", &data_object, &limit, &rules.mark, &rules.kinds,
                         &kinds, &count_mask, &most_if_small, &rules.place_shift) &&
        take_bytes(&held, data_object, READ, &data) && require(limit >= 0, "no such limit") &&
        require(kinds == 256, "there must be a kind for each byte") &&
        require(rules.place_shift >= 8 && rules.place_shift < 32, "no place lies there")) {
        uint8_t own_kinds[256]; /* the tuple's bytes are not held once the lock is gone */
        rules.kinds = memcpy(own_kinds, rules.kinds, sizeof own_kinds);
        rules.count_mask = count_mask;
        rules.most_if_small = most_if_small;
        Runs runs = {0};
        PyThreadState *state = unlock(data.size);
        bool done = search(data, (size_t)limit, &rules, &runs);
        relock(state);
        result = done ? list_of(runs) : PyErr_NoMemory();
        free(runs.all);
    }
    return finish(&held, result);
}

PyMethodDef sighting_methods[] = {{"sight_sectors", sight_sectors, METH_VARARGS, NULL}, {0}};
