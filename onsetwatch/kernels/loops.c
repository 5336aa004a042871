#include "loops.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* One wheel serves every x86-64: the loader picks the widest version that the processor runs. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__has_attribute)
#if __has_attribute(target_clones)
#define WIDEST __attribute__((target_clones("avx512f", "fma", "default")))
#endif
#endif
#ifndef WIDEST
#define WIDEST
#endif

#define INLINE static inline __attribute__((always_inline))
#define EACH(index, count) _Pragma("GCC unroll 16") for (int index = 0; index < (count); index++)

typedef double doubles __attribute__((vector_size(32)));
typedef doubles unaligned_doubles __attribute__((aligned(8), may_alias));
#define LOAD(address) (*(const unaligned_doubles *)(address))
#define TOTAL(v) (((v)[0] + (v)[2]) + ((v)[1] + (v)[3]))

/* Each output waits for the last, so four rows and two sections go side by side. Where the rows
 * run out, the last one fills the spare lanes. */
WIDEST void iir(const double *sections, ptrdiff_t count, double *state, const double *in,
                double *out, ptrdiff_t rows, ptrdiff_t n) {
    static const double identity[6] = {1, 0, 0, 1, 0, 0};
    for (ptrdiff_t top = 0; top < rows; top += 4)
        for (ptrdiff_t s = 0; s < count; s += 2) {
            int is_pair = s + 1 < count;
            double a[6], b[6], *memory[4], *to[4];
            const double *from[4];
            memcpy(a, sections + 6 * s, sizeof a);
            memcpy(b, is_pair ? sections + 6 * (s + 1) : identity, sizeof b);
            doubles a1, a2, b1 = {0}, b2 = {0};
            EACH(l, 4) {
                ptrdiff_t row = top + l < rows ? top + l : rows - 1;
                from[l] = (s ? out : in) + row * n, to[l] = out + row * n;
                memory[l] = state + 2 * (row * count + s);
                a1[l] = memory[l][0], a2[l] = memory[l][1];
                if (is_pair) b1[l] = memory[l][2], b2[l] = memory[l][3];
            }
            for (ptrdiff_t i = 0; i < n; i++) {
                doubles x = {from[0][i], from[1][i], from[2][i], from[3][i]};
                doubles y = a[0] * x + a1, z = b[0] * y + b1;
                a1 = (a[1] * x + a2) - a[4] * y;
                a2 = a[2] * x - a[5] * y;
                b1 = (b[1] * y + b2) - b[4] * z;
                b2 = b[2] * y - b[5] * z;
                EACH(l, 4) to[l][i] = z[l];
            }
            EACH(l, 4) {
                memory[l][0] = a1[l], memory[l][1] = a2[l];
                if (is_pair) memory[l][2] = b1[l], memory[l][3] = b2[l];
            }
        }
    /* On a flat signal the state would decay into denormals, which are many times slower. */
    for (ptrdiff_t i = 0; i < 2 * count * rows; i++)
        if (fabs(state[i]) < 1e-100) state[i] = 0;
}

WIDEST void fir(const double *restrict taps, ptrdiff_t count, const double *restrict in,
                double *restrict out, ptrdiff_t n) {
    enum { VECTORS = 7, TILE = 4 * VECTORS }; /* enough sums to hide each one's wait */
    for (ptrdiff_t start = 0; n >= TILE && start < n; start += TILE) {
        ptrdiff_t first = start < n - TILE ? start : n - TILE;
        doubles sums[VECTORS] = {0};
        for (ptrdiff_t k = 0; k < count; k++)
            EACH(v, VECTORS) sums[v] += taps[k] * LOAD(in + first + count - 1 - k + 4 * v);
        EACH(v, VECTORS) *(unaligned_doubles *)(out + first + 4 * v) = sums[v];
    }
    if (n >= TILE) return;
    memset(out, 0, n * sizeof *out);
    for (ptrdiff_t k = 0; k < count; k++)
        for (ptrdiff_t i = 0; i < n; i++) out[i] += taps[k] * in[i + count - 1 - k];
}

/* `taps` is a multiple of 8. */
WIDEST void resample(const double *weights, ptrdiff_t taps, const int64_t *starts,
                     const int64_t *phases, const double *in, double *out, ptrdiff_t n) {
    for (ptrdiff_t i = 0; i < n; i++) {
        const double *w = weights + phases[i] * taps, *x = in + starts[i];
        double sum[8] = {0};
        for (ptrdiff_t k = 0; k < taps; k += 8)
#pragma GCC unroll 1
            for (int j = 0; j < 8; j++) sum[j] += w[k + j] * x[k + j];
        out[i] = ((sum[0] + sum[4]) + (sum[2] + sum[6])) + ((sum[1] + sum[5]) + (sum[3] + sum[7]));
    }
}

static ptrdiff_t first_not_below(const double *sorted, ptrdiff_t size, double value) {
    ptrdiff_t low = 0;
    for (; size > 1; size -= size / 2) low += sorted[low + size / 2 - 1] < value ? size / 2 : 0;
    return low + (size == 1 && sorted[low] < value);
}

/* `sorted` arrives as the first `length` values of `in` in order, NaN last. */
void running_median(const double *in, double *sorted, ptrdiff_t length, ptrdiff_t minimum,
                    double *out, ptrdiff_t n) {
    ptrdiff_t size = length;
    while (size > 0 && isnan(sorted[size - 1])) size--;
    for (ptrdiff_t i = 0; i < n; i++) {
        double leaving = in[i], coming = in[i + length];
        /* A NaN leaves from, or goes to, the slot just past the numbers. */
        ptrdiff_t from = isnan(leaving) ? size : first_not_below(sorted, size, leaving);
        ptrdiff_t to = isnan(coming) ? size : first_not_below(sorted, size, coming);
        if (to > from)
            memmove(sorted + from, sorted + from + 1, (--to - from) * sizeof *sorted);
        else
            memmove(sorted + to + 1, sorted + to, (from - to) * sizeof *sorted);
        sorted[to] = coming;
        size += !isnan(coming) - !isnan(leaving);
        out[i] = size >= minimum ? sorted[(size - 1) / 2] : NAN;
    }
}

WIDEST void enough_reach(const double *restrict in, ptrdiff_t window, ptrdiff_t needed,
                         const double *restrict levels, ptrdiff_t level_count, ptrdiff_t stride,
                         uint8_t *restrict out) {
    ptrdiff_t count = 0;
    for (ptrdiff_t l = 0; l < level_count; l++, in += stride, out += stride) {
        double level = levels[l];
        if (l == 0 || level != levels[l - 1]) {
            count = 0;
            for (ptrdiff_t k = 0; k < window; k++) count += in[k] >= level;
        }
        for (ptrdiff_t i = 0; i < stride; i++) {
            count += (in[i + window] >= level) - (in[i] >= level);
            out[i] = count >= needed;
        }
    }
}

WIDEST void line_lengths(const double *in, ptrdiff_t size, double *out, ptrdiff_t n) {
    for (ptrdiff_t i = 0; i < n; i++, in += size) {
        double sums[4] = {0};
        ptrdiff_t k = 0;
        for (; k + 4 <= size; k += 4) EACH(l, 4) sums[l] += fabs(in[k + l + 1] - in[k + l]);
        for (; k < size; k++) sums[0] += fabs(in[k + 1] - in[k]);
        out[i] = TOTAL(sums);
    }
}

WIDEST void replace_sorted(float *restrict sorted, ptrdiff_t n, float leaving, float coming) {
    float rest[n + 1];
    rest[0] = -INFINITY, rest[n] = INFINITY;
    for (ptrdiff_t i = 0; i < n - 1; i++) {
        float here = sorted[i], above = sorted[i + 1];
        rest[i + 1] = here < leaving ? here : above;
    }
    for (ptrdiff_t i = 0; i < n; i++) {
        float below = rest[i], above = rest[i + 1], lower = above < coming ? above : coming;
        sorted[i] = below > lower ? below : lower;
    }
}

enum { LMS_BLOCK = 8, LMS_TILE = 128 };
typedef float quad __attribute__((vector_size(16)));

/* sums[i] += four[j] * inputs[i + j], loading each input once. The empty assembly hides where the
 * inputs are, or GCC would carry some over to the next call and run out of registers. */
#define CORRELATE(sums, four, inputs)                                                             \
    do {                                                                                          \
        const vector *at = (inputs), *by = (four);                                                \
        __asm__("" : "+r"(at), "+r"(by));                                                         \
        EACH(t, LMS_BLOCK + 3) EACH(j, 4)                                                         \
            if (t - j >= 0 && t - j < LMS_BLOCK) sums[t - j] += by[j] * at[t];                    \
    } while (0)

#define NAME repetition_2
#define LANES 2
#define TARGET
#include "repetition.h"

#ifdef __x86_64__
#define NAME repetition_4
#define LANES 4
#define TARGET __attribute__((target("avx2,fma")))
#include "repetition.h"

#define NAME repetition_8
#define LANES 8
#define TARGET __attribute__((target("avx512f,fma")))
#include "repetition.h"
#endif

/* `n` is at most 256, and `longest_lag` is a multiple of 8 that is less than `n`. */
void repetition(const double *in, ptrdiff_t rows, ptrdiff_t n, ptrdiff_t longest_lag, double *out) {
    __typeof__(repetition_2) *widest = repetition_2;
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) widest = repetition_4;
    if (__builtin_cpu_supports("avx512f")) widest = repetition_8;
#endif
    widest(in, rows, n, longest_lag, out);
}

struct sliding {
    doubles near, far; /* the products at lags 0 to 3, and 4 to 7 */
    double peak;       /* the highest energy since they were last summed in full */
};

/* products[i][k] is the window x[i + 1], ..., x[i + taps] times the one that comes k later. They
 * are summed anew once a spike has left the window, as its rounding would stay behind. */
INLINE void window_products(struct sliding *state, const double *x, ptrdiff_t taps, ptrdiff_t n,
                            float products[][LMS_BLOCK], float *energies) {
    doubles near = state->near, far = state->far;
    double peak = state->peak;
    if (peak > 1e4 * (1 + near[0])) {
        doubles sums[LMS_BLOCK] = {0};
        for (ptrdiff_t t = 0; t < taps; t += 4)
            EACH(k, LMS_BLOCK) sums[k] += LOAD(x + t) * LOAD(x + t + k);
        EACH(k, 4) near[k] = TOTAL(sums[k]), far[k] = TOTAL(sums[k + 4]);
        peak = near[0];
    }
    for (ptrdiff_t i = 0; i < n; i++) {
        const double *leaving = x + i, *coming = x + i + taps;
        near += *coming * LOAD(coming) - *leaving * LOAD(leaving);
        far += *coming * LOAD(coming + 4) - *leaving * LOAD(leaving + 4);
        quad first = __builtin_convertvector(near, quad), last = __builtin_convertvector(far, quad);
        memcpy(products[i], &first, sizeof first);
        memcpy(products[i] + 4, &last, sizeof last);
        energies[i] = first[0];
        peak = near[0] > peak ? near[0] : peak;
    }
    *state = (struct sliding){near, far, peak};
}

#define NAME lms_4
#define LANES 4
#define TARGET
#include "lms.h"

#ifdef __x86_64__
#define NAME lms_8
#define LANES 8
#define TARGET __attribute__((target("avx2,fma")))
#include "lms.h"

#define NAME lms_16
#define LANES 16
#define TARGET __attribute__((target("avx512f,fma")))
#include "lms.h"
#include "lms_long.h"
#endif

int lms(float *weights, ptrdiff_t taps, const double *past, const double *desired, double step,
        double max_gain, int normalised, double *out, ptrdiff_t n) {
    __typeof__(lms_4) *widest = lms_4;
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) widest = lms_8;
    if (__builtin_cpu_supports("avx512f") && taps % (16 * LMS_BLOCK) == 0) widest = lms_16;
#endif
    double *padded = malloc((taps + n + 4 * LMS_BLOCK) * sizeof *padded);
    if (!padded) return 1;
    memcpy(padded, past, (taps + n) * sizeof *padded);
    memset(padded + taps + n, 0, 4 * LMS_BLOCK * sizeof *padded);
    int failed = 0;
    for (ptrdiff_t at = 0, size = n; at < n && !failed; at += size) {
#ifdef __x86_64__
        /* Which of the two takes a block must not depend on how the input is cut. */
        if (widest == lms_16 && taps % LONG_TAPS == 0) {
            size = lms_long(weights, taps, padded + at, desired + at, step, max_gain, normalised,
                            out + at, n - at);
            failed = size < 0;
            if (size) continue;
            size = n - at < LONG_BLOCK ? n - at : LONG_BLOCK;
        }
#endif
        failed = widest(weights, taps, padded + at, desired + at, step, max_gain, normalised,
                        out + at, size);
    }
    free(padded);
    return failed;
}

/* Level by level over all the trees, so that their loads overlap instead of waiting in a chain. */
void forest(const int32_t *features, const float *values, const float *leaves, ptrdiff_t trees,
            int depth, const float *in, double *out) {
    enum { GROUP = 8 };
    ptrdiff_t splits = ((ptrdiff_t)1 << depth) - 1;
    double sum = 0;
    for (ptrdiff_t first = 0; first < trees; first += GROUP) {
        ptrdiff_t count = trees - first < GROUP ? trees - first : GROUP, node[GROUP] = {0};
        for (int level = 0; level < depth; level++)
            for (ptrdiff_t t = 0; t < count; t++) {
                ptrdiff_t at = (first + t) * splits + node[t];
                node[t] = 2 * node[t] + 1 + (in[features[at]] > values[at]);
            }
        for (ptrdiff_t t = 0; t < count; t++)
            sum += leaves[(first + t) * (splits + 1) + node[t] - splits];
    }
    *out = sum;
}
