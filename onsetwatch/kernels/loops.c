#include "loops.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "vectors.h"

enum { IIR_SECTIONS = 6 };
#define ACROSS(rows, at) {rows[0][at], rows[1][at], rows[2][at], rows[3][at]}

INLINE void transpose(doubles v[4]) {
    doubles a = {v[0][0], v[1][0], v[0][2], v[1][2]}, b = {v[0][1], v[1][1], v[0][3], v[1][3]};
    doubles c = {v[2][0], v[3][0], v[2][2], v[3][2]}, d = {v[2][1], v[3][1], v[2][3], v[3][3]};
    v[0] = (doubles){a[0], a[1], c[0], c[1]}, v[1] = (doubles){b[0], b[1], d[0], d[1]};
    v[2] = (doubles){a[2], a[3], c[2], c[3]}, v[3] = (doubles){b[2], b[3], d[2], d[3]};
}

/* Each output waits for the last, so four rows and `count` sections go side by side. */
INLINE void iir_rows(const double *sections, const int count, double *state[4],
                     const double *from[4], double *to[4], ptrdiff_t n) {
    double c[IIR_SECTIONS][6];
    memcpy(c, sections, count * sizeof *c);
    doubles first[IIR_SECTIONS], second[IIR_SECTIONS];
    EACH(s, count) {
        doubles one = ACROSS(state, 2 * s), two = ACROSS(state, 2 * s + 1);
        first[s] = one, second[s] = two;
    }
#define FILTER(x)                                                                                 \
    EACH(s, count) {                                                                              \
        doubles y = c[s][0] * x + first[s];                                                       \
        first[s] = (c[s][1] * x + second[s]) - c[s][4] * y;                                       \
        second[s] = c[s][2] * x - c[s][5] * y;                                                    \
        x = y;                                                                                    \
    }
    ptrdiff_t i = 0;
    for (; i + 4 <= n; i += 4) {
        doubles x[4];
        EACH(l, 4) x[l] = LOAD(from[l] + i);
        transpose(x);
        EACH(k, 4) FILTER(x[k]);
        transpose(x);
        EACH(l, 4) *(unaligned_doubles *)(to[l] + i) = x[l];
    }
    for (; i < n; i++) {
        doubles x = ACROSS(from, i);
        FILTER(x);
        EACH(l, 4) to[l][i] = x[l];
    }
    EACH(s, count) EACH(l, 4) state[l][2 * s] = first[s][l], state[l][2 * s + 1] = second[s][l];
}

/* Where the rows run out, the last one fills the spare lanes. */
WIDEST void iir(const double *sections, ptrdiff_t count, double *state, const double *in,
                double *out, ptrdiff_t rows, ptrdiff_t n) {
    for (ptrdiff_t top = 0; top < rows; top += 4)
        for (ptrdiff_t s = 0; s < count; s += IIR_SECTIONS) {
            double *memory[4], *to[4];
            const double *from[4];
            EACH(l, 4) {
                ptrdiff_t row = LEAST(top + l, rows - 1);
                from[l] = (s ? out : in) + row * n, to[l] = out + row * n;
                memory[l] = state + 2 * (row * count + s);
            }
#define CASE(some) case some: iir_rows(sections + 6 * s, some, memory, from, to, n); break
            switch (LEAST(count - s, IIR_SECTIONS)) {
                CASE(1); CASE(2); CASE(3); CASE(4); CASE(5); CASE(6);
            }
        }
    /* On a flat signal the state would decay into denormals, which are many times slower. */
    for (ptrdiff_t i = 0; i < 2 * count * rows; i++)
        if (fabs(state[i]) < 1e-100) state[i] = 0;
}

/* `taps` is a multiple of 8. */
WIDEST void resample(const double *weights, ptrdiff_t taps, const int64_t *starts,
                     const int64_t *phases, const double *in, double *out, ptrdiff_t n) {
    for (ptrdiff_t i = 0; i < n; i++) {
        const double *w = weights + phases[i] * taps, *x = in + starts[i];
        double sum[8] = {0};
        for (ptrdiff_t k = 0; k < taps; k += 8)
            LANE(j, 8) sum[j] += w[k + j] * x[k + j];
        out[i] = TOTAL_OF_8(sum);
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

enum { LMS_BLOCK = LAGS, LMS_TILE = 128 };
typedef float quad __attribute__((vector_size(16)));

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
