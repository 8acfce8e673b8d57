/* A binary matrix times shards.
 *
 * The shards are cut into tiles narrow enough for all checks' sums to stay in the cache, and are
 * added to those sums a batch at a time. Shards and checks both go in groups of eight.
 */
#include "kernel.h"

#if defined(VARIANT_AVX512)
#include <immintrin.h>
#endif

#define GROUPS 4 /* of shards, in a batch */
#define BATCH (8 * GROUPS)
#define LINE 64
#define STEP 64 /* bytes of a shard that the inner loops take at once: their tables fit in L1 */
#if defined(VARIANT_AVX512)
#define TILE 2048 /* memory is slow in shorter runs; with longer ones the sums outgrow the cache */
#else
#define TILE 1024
#endif

/* Where a matrix's group of checks meets a group of shards. Byte c has a bit for each shard. */
typedef uint64_t Block;

typedef struct {
    size_t check_groups, shard_groups;
    size_t width; /* of the tile, rounded up to a STEP */
    const Block *blocks; /* [check group][GROUPS] */
    const uint8_t *shards[BATCH];
    const uint8_t *coming[BATCH]; /* the next batch, to be fetched meanwhile */
    Rows targets; /* and this batch's share of the rows that the tile is written to */
} Batch;

static inline void fetch_targets(const Batch *batch, size_t at) {
    for (size_t row = 0; row < batch->targets.count && at < batch->targets.width; row++)
        __builtin_prefetch(row_at(batch->targets, row) + at, 0, 2);
}

static const uint8_t zeros[TILE] __attribute__((aligned(LINE)));

static Block transposed(Block bits) {
    Block swap = (bits ^ bits >> 7) & 0x00AA00AA00AA00AA;
    bits ^= swap ^ swap << 7;
    swap = (bits ^ bits >> 14) & 0x0000CCCC0000CCCC;
    bits ^= swap ^ swap << 14;
    swap = (bits ^ bits >> 28) & 0x00000000F0F0F0F0;
    return bits ^ swap ^ swap << 28;
}

static void fill_blocks(Block *blocks, const uint8_t *matrix, size_t shards, size_t check_groups) {
    for (size_t first = 0; first < shards; first += BATCH)
        for (size_t checks = 0; checks < check_groups; checks++)
            for (size_t group = first; group < first + BATCH; group += 8) {
                Block columns = 0;
                for (size_t shard = group; shard < MIN(group + 8, shards); shard++)
                    columns |= (Block)matrix[shard * check_groups + checks] << 8 * (shard - group);
#if defined(VARIANT_AVX512)
                *blocks++ = __builtin_bswap64(transposed(columns)); /* GFNI counts from the top */
#else
                *blocks++ = transposed(columns);
#endif
            }
}

#if defined(VARIANT_AVX512)

/* Each of these is one instruction, for which compilers take two. */
#define TERNARY(table, a, b, c) \
    (vector) _mm512_ternarylogic_epi64((__m512i)(a), (__m512i)(b), (__m512i)(c), table)
#define SUM_OF(one, two, three) TERNARY(0x96, one, two, three)
#define CHOICE(if_set, if_clear, mask) TERNARY(0xE4, if_set, if_clear, mask)

/* GFNI multiplies each byte by a block. So turn eight shards into eight vectors whose bytes hold
 * one bit of each shard, keep the sums in that form, and turn them back at the end. */
static inline void swap_bits(vector *low, vector *high, int distance, uint64_t mask) {
    vector up = *high << distance, down = *low >> distance, masks = (vector){0} + mask;
    *low = CHOICE(*low, up, masks);
    *high = CHOICE(down, *high, masks);
}

static inline void transpose(vector eight[8]) {
    for (int i = 0; i < 4; i++) swap_bits(&eight[i], &eight[i + 4], 4, 0x0F0F0F0F0F0F0F0F);
    for (int i = 0; i < 4; i++) {
        int low = i / 2 * 4 + i % 2;
        swap_bits(&eight[low], &eight[low + 2], 2, 0x3333333333333333);
    }
    for (int i = 0; i < 8; i += 2) swap_bits(&eight[i], &eight[i + 1], 1, 0x5555555555555555);
}

static inline vector times(vector bits, Block block) {
    return (vector)_mm512_gf2p8affine_epi64_epi8((__m512i)bits, _mm512_set1_epi64((int64_t)block), 0);
}

/* `sums` is [line][check]. `groups` is an even constant. */
static inline __attribute__((always_inline)) void add_groups(vector *restrict sums,
                                                             const Batch *batch, size_t groups) {
    for (size_t at = 0; at < batch->width; at += LINE) {
        vector bits[GROUPS][8] __attribute__((aligned(LINE)));
        for (size_t group = 0; group < groups; group++) {
            for (size_t i = 0; i < 8; i++) {
                bits[group][i] = *(const vector *)(batch->shards[8 * group + i] + at);
                __builtin_prefetch(batch->coming[8 * group + i] + at, 0, 2);
            }
            transpose(bits[group]);
        }
        fetch_targets(batch, at);
        const Block *blocks = batch->blocks;
        for (size_t checks = 0; checks < batch->check_groups; checks++, sums += 8, blocks += GROUPS)
            for (size_t i = 0; i < 8; i++) {
                vector sum = sums[i];
                for (size_t group = 0; group < groups; group += 2)
                    sum = SUM_OF(sum, times(bits[group][i], blocks[group]),
                                 times(bits[group + 1][i], blocks[group + 1]));
                sums[i] = sum;
            }
    }
}

static void add_batch(vector *restrict sums, const Batch *batch) {
    if (batch->shard_groups > GROUPS / 2) add_groups(sums, batch, GROUPS);
    else add_groups(sums, batch, GROUPS / 2);
}

/* Write out a tile, and leave its sums zero. */
static void emit(Rows out, vector *restrict sums, size_t checks, bool accumulate) {
    for (size_t first = 0; first < checks; first += 8)
        for (size_t at = 0; at < out.width; at += LINE) {
            vector eight[8], *stored = sums + at / LINE * checks + first;
            for (size_t i = 0; i < 8; i++) eight[i] = stored[i], stored[i] = (vector){0};
            transpose(eight);
            __mmask64 within = ~0ull >> (LINE - MIN(LINE, out.width - at));
            for (size_t i = 0; i < 8; i++) {
                if (first + i >= out.count) break;
                uint8_t *line = row_at(out, first + i) + at;
                if (accumulate) eight[i] ^= (vector)_mm512_maskz_loadu_epi8(within, line);
                _mm512_mask_storeu_epi8(line, within, (__m512i)eight[i]);
            }
        }
}

#define RUN LINE

#else

#define LANES (STEP / VECTOR)

/* Make all 16 sums of each four shards; then a check takes one of them, not two shards on average.
 * `sums` is [step][check]. */
static void add_batch(vector *restrict sums, const Batch *batch) {
    vector tables[2 * GROUPS][16][LANES] __attribute__((aligned(LINE)));
    size_t checks = 8 * batch->check_groups, fours = 2 * batch->shard_groups;
    uint16_t picks[checks][2 * GROUPS]; /* where in the tables each check's sums lie */
    for (size_t check = 0; check < checks; check++) {
        const uint8_t *members = (const uint8_t *)(batch->blocks + check / 8 * GROUPS) + check % 8;
        for (size_t four = 0; four < fours; four++)
            picks[check][four] = (16 * four + (members[four / 2 * 8] >> four % 2 * 4) % 16) * STEP;
    }
    for (size_t at = 0; at < batch->width; at += STEP) {
        for (size_t line = 0; line < STEP; line += LINE) fetch_targets(batch, at + line);
        for (size_t four = 0; four < fours; four++) {
            for (size_t i = 0; i < 4; i++)
                for (size_t line = 0; line < STEP; line += LINE)
                    __builtin_prefetch(batch->coming[4 * four + i] + at + line, 0, 2);
            for (size_t lane = 0; lane < LANES; lane++) {
                vector shard[4], none = {0};
                for (size_t i = 0; i < 4; i++)
                    shard[i] = ((const vector *)(batch->shards[4 * four + i] + at))[lane];
                vector low[4] = {none, shard[0], shard[1], shard[0] ^ shard[1]};
                vector high[4] = {none, shard[2], shard[3], shard[2] ^ shard[3]};
                for (size_t i = 0; i < 16; i++) tables[four][i][lane] = low[i % 4] ^ high[i / 4];
            }
        }
        for (size_t check = 0; check < checks; check++, sums += LANES) {
            vector sum[LANES];
            for (size_t lane = 0; lane < LANES; lane++) sum[lane] = sums[lane];
            for (size_t four = 0; four < fours; four += 2) {
                const vector *low = (const vector *)((uint8_t *)tables + picks[check][four]);
                const vector *high = (const vector *)((uint8_t *)tables + picks[check][four + 1]);
                for (size_t lane = 0; lane < LANES; lane++) sum[lane] ^= low[lane] ^ high[lane];
            }
            for (size_t lane = 0; lane < LANES; lane++) sums[lane] = sum[lane];
        }
    }
}

static void emit_row(uint8_t *out, const uint8_t *sums, size_t stride, size_t width, bool add) {
    for (; width >= STEP; width -= STEP, out += STEP, sums += stride)
        for (size_t at = 0; at < STEP; at += VECTOR) {
            vector sum = *(const vector *)(sums + at);
            if (add) sum ^= *(vector *)(out + at);
            *(vector *)(out + at) = sum;
        }
    if (!add) memcpy(out, sums, width);
    for (size_t at = 0; add && at < width; at++) out[at] ^= sums[at];
}

static void emit(Rows out, vector *sums, size_t checks, bool accumulate) {
    for (size_t check = 0; check < out.count; check++)
        emit_row(row_at(out, check), (uint8_t *)sums + check * STEP, checks * STEP, out.width,
                 accumulate);
    memset(sums, 0, checks * CEILING(out.width, STEP) * STEP);
}

#define RUN STEP

#endif

/* Where the tile that begins at `start` begins in a turned shard. */
static size_t turned(Rows shards, const size_t *turns, size_t shard, size_t start) {
    size_t from = start + (turns ? turns[shard] : 0);
    return from < shards.width ? from : from - shards.width;
}

static void point_at(Batch *batch, Rows shards, const size_t *turns, size_t first, size_t start,
                     size_t width, uint8_t *spare) {
    bool last = first + BATCH >= shards.count;
    size_t next_first = last ? 0 : first + BATCH, next_start = last ? start + width : start;
    batch->shard_groups = CEILING(MIN(BATCH, shards.count - first), 8);
    for (size_t i = 0; i < BATCH; i++, spare += TILE + LINE) {
        batch->shards[i] = batch->coming[i] = zeros;
        if (next_first + i < shards.count && next_start < shards.width) {
            size_t from = turned(shards, turns, next_first + i, next_start);
            if (from + batch->width <= shards.width)
                batch->coming[i] = row_at(shards, next_first + i) + from;
        }
        if (first + i >= shards.count) continue;
        const uint8_t *shard = row_at(shards, first + i);
        size_t from = turned(shards, turns, first + i, start), left = shards.width - from;
        batch->shards[i] = shard + from;
        if (left < batch->width) { /* it wraps around, or whole vectors would reach past its end */
            size_t head = MIN(left, width);
            memcpy(spare, shard + from, head);
            memcpy(spare + head, shard, width - head);
            memset(spare + width, 0, batch->width - width);
            batch->shards[i] = spare;
        }
    }
}

bool multiply_rows(const uint8_t *matrix, Rows shards, Rows out, bool accumulate,
                   const size_t *turns) {
    if (!out.count || !out.width) return true;
    Batch batch = {.check_groups = CEILING(out.count, 8)};
    size_t checks = 8 * batch.check_groups, batch_blocks = GROUPS * batch.check_groups;
    size_t sums_size = checks * TILE, spare_size = BATCH * (TILE + LINE);
    size_t batches = CEILING(shards.count, BATCH), share = CEILING(out.count, MAX(batches, 1));
    size_t blocks_size = batches * batch_blocks * sizeof(Block);
    uint8_t *memory = malloc(LINE + sums_size + spare_size + blocks_size);
    if (!memory) return false;
    uint8_t *sums = memory + -(uintptr_t)memory % LINE, *spare = sums + sums_size;
    Block *blocks = (Block *)(spare + spare_size);
    fill_blocks(blocks, matrix, shards.count, batch.check_groups);
    memset(sums, 0, checks * MIN(TILE, CEILING(out.width, RUN) * RUN));

    for (size_t start = 0; start < out.width; start += TILE) {
        size_t width = MIN(TILE, out.width - start);
        batch.width = CEILING(width, RUN) * RUN;
        for (size_t first = 0; first < shards.count; first += BATCH) {
            batch.blocks = blocks + first / BATCH * batch_blocks;
            point_at(&batch, shards, turns, first, start, width, spare);
            size_t target = MIN(first / BATCH * share, out.count - 1);
            batch.targets = (Rows){row_at(out, target) + start, MIN(share, out.count - target),
                                   width, out.stride};
            add_batch((vector *)sums, &batch);
        }
        Rows tile = {out.data + start, out.count, width, out.stride};
        emit(tile, (vector *)sums, checks, accumulate);
    }
    free(memory);
    return true;
}

static PyObject *multiply(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *matrix_object, *shards_object, *out_object, *turns_object = Py_None;
    int accumulate = false;
    size_t *turns = NULL;
    Held held = {0};
    Bytes matrix;
    Rows shards, out;
    if (PyArg_ParseTuple(arguments, "OOO|pO", &matrix_object, &shards_object, &out_object,
                         &accumulate, &turns_object) &&
        take_bytes(&held, matrix_object, READ, &matrix) &&
        take_rows(&held, shards_object, READ, &shards) && take_rows(&held, out_object, WRITE, &out) &&
        require(out.count <= MOST_CHECKS, "too many checks") &&
        require(turns_object == Py_None ? shards.width == out.width : shards.width >= out.width,
                "shards and checks must be of one width") &&
        require((!out.count || shards.count <= matrix.size) &&
                    matrix.size == shards.count * CEILING(out.count, 8),
                "the matrix must have a column a shard") &&
        take_turns(turns_object, shards.count, shards.width, &turns)) {
        PyThreadState *state = unlock((shards.count + out.count) * out.width);
        bool done = multiply_rows(matrix.data, shards, out, accumulate, turns);
        relock(state);
        if (!done) PyErr_NoMemory();
    }
    free(turns);
    return finish(&held, NULL);
}

PyMethodDef matrix_methods[] = {{"multiply", multiply, METH_VARARGS, NULL}, {0}};
