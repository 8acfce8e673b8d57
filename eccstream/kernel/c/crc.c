/* CRC-32 as zlib has it. A state is a polynomial with x^0 in its highest bit. */
#include "kernel.h"

#if defined(VARIANT_AVX512) || defined(VARIANT_AVX2)
#define CARRYLESS
#include <immintrin.h>
#elif defined(VARIANT_NEON)
#include <arm_acle.h>
#endif

#define POLYNOMIAL 0xEDB88320u
#define ONE 0x80000000u

/* What a byte adds to the state when 0 to 15 more bytes follow it. */
static uint32_t after[16][256];

static uint32_t times_x(uint32_t state) { return state >> 1 ^ (state & 1 ? POLYNOMIAL : 0); }

static uint32_t product(uint32_t left, uint32_t right) {
    uint32_t sum = 0;
    for (; left; left <<= 1, right = times_x(right))
        if (left & ONE) sum ^= right;
    return sum;
}

static uint32_t power_of_x(uint64_t exponent) {
    uint32_t power = ONE;
    for (uint32_t square = ONE >> 1; exponent; exponent >>= 1, square = product(square, square))
        if (exponent & 1) power = product(power, square);
    return power;
}

static void fill_table(uint32_t table[256], size_t following) {
    uint32_t power = power_of_x(8 * (uint64_t)following + 8);
    table[0] = 0;
    for (unsigned bit = 1; bit < 256; bit <<= 1) {
        uint32_t added = product(bit, power);
        for (unsigned low = 0; low < bit; low++) table[bit | low] = table[low] ^ added;
    }
}

static inline uint32_t word_adds(uint32_t word, int following) {
    return after[following + 3][word & 255] ^ after[following + 2][word >> 8 & 255] ^
           after[following + 1][word >> 16 & 255] ^ after[following][word >> 24];
}

static inline uint32_t block_adds(uint64_t low, uint64_t high) {
    return word_adds((uint32_t)(low >> 32), 8) ^ word_adds((uint32_t)high, 4) ^
           word_adds((uint32_t)(high >> 32), 0) ^ word_adds((uint32_t)low, 12);
}

static inline uint32_t by_tables(uint32_t state, const uint8_t *data, size_t size) {
    for (; size >= 16; data += 16, size -= 16)
        state = block_adds(load64(data) ^ state, load64(data + 8));
    for (; size >= 4; data += 4, size -= 4) state = word_adds(load32(data) ^ state, 0);
    for (; size; data++, size--) state = state >> 8 ^ after[0][(state ^ *data) & 255];
    return state;
}

#if defined(CARRYLESS)

/* Multiplying a block of 16 bytes by `ahead[n]` gives one with the same CRC, n blocks further on. */
static __m128i ahead[5];

static inline __m128i block_at(const uint8_t *data) { return _mm_loadu_si128((const void *)data); }

static inline __m128i fold(__m128i block, int distance) {
    return _mm_clmulepi64_si128(block, ahead[distance], 0x00) ^
           _mm_clmulepi64_si128(block, ahead[distance], 0x11);
}

/* One block with the same CRC as `size` bytes, a multiple of 64. */
static inline __m128i fold_lines(uint32_t state, const uint8_t *data, size_t size) {
    __m128i lanes[4], start = _mm_cvtsi32_si128((int)state);
#if defined(VARIANT_AVX512)
    __m512i far = _mm512_broadcast_i32x4(ahead[4]);
    __m512i line = _mm512_loadu_si512(data) ^ _mm512_zextsi128_si512(start);
    for (size_t at = 64; at < size; at += 64)
        line = _mm512_clmulepi64_epi128(line, far, 0x00) ^
               _mm512_clmulepi64_epi128(line, far, 0x11) ^ _mm512_loadu_si512(data + at);
    lanes[0] = _mm512_castsi512_si128(line);
    lanes[1] = _mm512_extracti32x4_epi32(line, 1);
    lanes[2] = _mm512_extracti32x4_epi32(line, 2);
    lanes[3] = _mm512_extracti32x4_epi32(line, 3);
#else
    for (int lane = 0; lane < 4; lane++) lanes[lane] = block_at(data + 16 * lane);
    lanes[0] ^= start;
    for (size_t at = 64; at < size; at += 64)
        for (int lane = 0; lane < 4; lane++)
            lanes[lane] = fold(lanes[lane], 4) ^ block_at(data + at + 16 * lane);
#endif
    return fold(lanes[0], 3) ^ fold(lanes[1], 2) ^ fold(lanes[2], 1) ^ lanes[3];
}

static inline uint32_t advance(uint32_t state, const uint8_t *data, size_t size) {
    if (size < 64) return by_tables(state, data, size);
    size_t done = size / 64 * 64;
    __m128i block = fold_lines(state, data, done);
    for (; done + 16 <= size; done += 16) block = fold(block, 1) ^ block_at(data + done);
    return by_tables(block_adds((uint64_t)block[0], (uint64_t)block[1]), data + done, size - done);
}

#elif defined(VARIANT_NEON)

static inline uint32_t advance(uint32_t state, const uint8_t *data, size_t size) {
    for (; size >= 8; data += 8, size -= 8) state = __crc32d(state, load64(data));
    return by_tables(state, data, size);
}

#else
#define advance by_tables
#endif

#if defined(VARIANT_AVX512)

/* In `advance` each line waits for the one before, which for a sector takes four times as long as
 * the work. Here each block of a short row is folded straight to the row's end. */
#define LONGEST_SHORT 1024
#define SHORT_BLOCKS (LONGEST_SHORT / 16)

static uint32_t powers[LONGEST_SHORT + 9]; /* of x, a byte apart, from x^-32 on */
static uint32_t crc_of_zeros[LONGEST_SHORT + 1];
static __m128i to_end[SHORT_BLOCKS] __attribute__((aligned(64))); /* the last block's is last */

static inline __m128i folder_by(size_t bytes) {
    return _mm_set_epi64x((int64_t)powers[bytes] << 1, (int64_t)powers[bytes + 8] << 1);
}

static void prepare_short(void) {
    const uint8_t zero = 0;
    powers[0] = power_of_x(UINT32_MAX - 32); /* x^(2^32 - 1) is 1 */
    for (size_t i = 1; i < LONGEST_SHORT + 9; i++) powers[i] = by_tables(powers[i - 1], &zero, 1);
    for (size_t i = 1; i <= LONGEST_SHORT; i++)
        crc_of_zeros[i] = ~by_tables(~crc_of_zeros[i - 1], &zero, 1);
    for (size_t i = 0; i < SHORT_BLOCKS; i++) to_end[SHORT_BLOCKS - 1 - i] = folder_by(16 * i);
}

static inline __m512i fold_each(__m512i line, const __m128i *folders) {
    __m512i four = _mm512_load_si512(folders);
    return _mm512_clmulepi64_epi128(line, four, 0x00) ^ _mm512_clmulepi64_epi128(line, four, 0x11);
}

/* One block that adds to a CRC what these bytes add. Zeros before them would add nothing. */
static inline __m128i fold_short(const uint8_t *data, size_t size) {
    const __m128i *folders = to_end + SHORT_BLOCKS - size / 64 * 4;
    size_t head = size % 64;
    __m512i sum = _mm512_setzero_si512();
    if (head) { /* the bytes that the mask leaves out are not read */
        const void *line = (const void *)((uintptr_t)data + head - 64);
        sum = fold_each(_mm512_maskz_loadu_epi8(~0ull << (64 - head), line), folders - 4);
    }
    for (size_t at = head; at < size; at += 64, folders += 4)
        sum ^= fold_each(_mm512_loadu_si512(data + at), folders);
    __m256i half = _mm512_castsi512_si256(sum) ^ _mm512_extracti64x4_epi64(sum, 1);
    return _mm256_castsi256_si128(half) ^ _mm256_extracti128_si256(half, 1);
}

static inline uint32_t short_crc(const uint8_t *row, size_t width, size_t turn) {
    __m128i block = fold_short(row + turn, width - turn);
    if (turn)
        block = _mm_clmulepi64_si128(block, folder_by(turn), 0x00) ^
                _mm_clmulepi64_si128(block, folder_by(turn), 0x11) ^ fold_short(row, turn);
    return block_adds((uint64_t)block[0], (uint64_t)block[1]) ^ crc_of_zeros[width];
}

#endif

void crc_prepare(void) {
    for (size_t following = 0; following < 16; following++) fill_table(after[following], following);
#if defined(CARRYLESS)
    for (uint64_t blocks = 1; blocks < 5; blocks++)
        ahead[blocks] = _mm_set_epi64x((int64_t)power_of_x(128 * blocks - 32) << 1,
                                       (int64_t)power_of_x(128 * blocks + 32) << 1);
#endif
#if defined(VARIANT_AVX512)
    prepare_short();
#endif
}

static inline uint32_t turned_crc(const uint8_t *row, size_t width, size_t turn) {
#if defined(VARIANT_AVX512)
    if (width <= LONGEST_SHORT) return short_crc(row, width, turn);
#endif
    return ~advance(advance(~0u, row + turn, width - turn), row, turn);
}

uint32_t crc_of(const uint8_t *data, size_t size) { return turned_crc(data, size, 0); }

static PyObject *crc_rows(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *rows_object, *out_object;
    Py_ssize_t turn;
    Held held = {0};
    Rows rows;
    Bytes out;
    if (PyArg_ParseTuple(arguments, "OnO", &rows_object, &turn, &out_object) &&
        take_rows(&held, rows_object, READ, &rows) && take_bytes(&held, out_object, WRITE, &out) &&
        require((size_t)turn <= rows.width, "the turn must lie within a row") &&
        require(out.size % 4 == 0 && out.size / 4 == rows.count, "out must hold a word a row")) {
        PyThreadState *state = unlock(rows.count * rows.width);
        for (size_t row = 0; row < rows.count; row++)
            store32(out.data + 4 * row, turned_crc(row_at(rows, row), rows.width, (size_t)turn));
        relock(state);
    }
    return finish(&held, NULL);
}

typedef struct {
    size_t width, turn;
    uint32_t of_zeros, at_front[256], at_seam[256];
} Roller;

/* A step moves the byte at the turn from the front to the end, and swaps the one at the seam. */
static inline uint32_t next_crc(const Roller *roller, uint32_t crc, const uint8_t *window) {
    uint32_t state = crc ^ roller->of_zeros;
    uint8_t moved = window[roller->turn];
    return roller->of_zeros ^ roller->at_front[moved] ^
           roller->at_seam[window[0] ^ window[roller->width]] ^ state >> 8 ^
           after[0][(state ^ moved) & 255];
}

#define STRANDS 4 /* each step waits for the one before, so several are under way at once */

static void roll(const uint8_t *data, size_t width, size_t turn, uint8_t *out, size_t count) {
    Roller roller = {width, turn, ~product(~0u, power_of_x(8 * (uint64_t)width)), {0}, {0}};
    fill_table(roller.at_front, width);
    fill_table(roller.at_seam, turn);
    size_t share = (count - 1) / STRANDS;
    uint32_t crcs[STRANDS];
    for (size_t i = 0; i < STRANDS; i++) crcs[i] = turned_crc(data + i * share, width, turn);
    for (size_t step = 0; step < share; step++)
        for (size_t i = 0, at = step; i < STRANDS; i++, at += share) {
            store32(out + 4 * at, crcs[i]);
            crcs[i] = next_crc(&roller, crcs[i], data + at);
        }
    uint32_t crc = crcs[STRANDS - 1];
    for (size_t at = STRANDS * share; at < count; at++) {
        store32(out + 4 * at, crc);
        if (at + 1 < count) crc = next_crc(&roller, crc, data + at);
    }
}

static PyObject *crc_windows(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *data_object, *out_object;
    Py_ssize_t width, turn;
    Held held = {0};
    Bytes data, out;
    if (PyArg_ParseTuple(arguments, "OnnO", &data_object, &width, &turn, &out_object) &&
        take_bytes(&held, data_object, READ, &data) && take_bytes(&held, out_object, WRITE, &out) &&
        require(width > 0 && (size_t)width <= data.size, "a window must lie within the data") &&
        require(turn >= 0 && turn <= width, "the turn must lie within a row") &&
        require(out.size % 4 == 0 && out.size / 4 == data.size - (size_t)width + 1,
                "out must hold a word a row")) {
        PyThreadState *state = unlock(out.size);
        roll(data.data, (size_t)width, (size_t)turn, out.data, out.size / 4);
        relock(state);
    }
    return finish(&held, NULL);
}

PyMethodDef crc_methods[] = {
    {"crc_rows", crc_rows, METH_VARARGS, NULL},
    {"crc_windows", crc_windows, METH_VARARGS, NULL},
    {0},
};
