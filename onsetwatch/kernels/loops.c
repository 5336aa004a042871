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

/* Two sections at a time, so that their state stays in registers and their latencies overlap. */
WIDEST void iir(const double *sections, ptrdiff_t count, double *state, const double *in,
                double *out, ptrdiff_t n) {
    static const double identity[6] = {1, 0, 0, 1, 0, 0};
    for (ptrdiff_t s = 0; s < count; s += 2, in = out) {
        double spare[2] = {0, 0}, a[6], b[6];
        double *first = state + 2 * s, *second = s + 1 < count ? first + 2 : spare;
        memcpy(a, sections + 6 * s, sizeof a);
        memcpy(b, s + 1 < count ? sections + 6 * (s + 1) : identity, sizeof b);
        double a1 = first[0], a2 = first[1], b1 = second[0], b2 = second[1];
        for (ptrdiff_t i = 0; i < n; i++) {
            double x = in[i], y = a[0] * x + a1, z = b[0] * y + b1;
            a1 = (a[1] * x + a2) - a[4] * y;
            a2 = a[2] * x - a[5] * y;
            b1 = (b[1] * y + b2) - b[4] * z;
            b2 = b[2] * y - b[5] * z;
            out[i] = z;
        }
        first[0] = a1, first[1] = a2, second[0] = b1, second[1] = b2;
    }
    /* On a flat signal the state would decay into denormals, which are many times slower. */
    for (ptrdiff_t i = 0; i < 2 * count; i++)
        if (fabs(state[i]) < 1e-100) state[i] = 0;
}

WIDEST void fir(const double *restrict taps, ptrdiff_t count, const double *restrict in,
                double *restrict out, ptrdiff_t n) {
    enum { TILE = 512 };
    for (ptrdiff_t start = 0; start < n; start += TILE) {
        ptrdiff_t size = n - start < TILE ? n - start : TILE;
        double *y = out + start;
        memset(y, 0, size * sizeof *y);
        for (ptrdiff_t k = 0; k < count; k++) {
            const double *x = in + start + count - 1 - k;
            for (ptrdiff_t i = 0; i < size; i++) y[i] += taps[k] * x[i];
        }
    }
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
#endif

int lms(float *weights, ptrdiff_t taps, const double *past, const double *desired, double step,
        double max_gain, int normalised, double *out, ptrdiff_t n) {
    __typeof__(lms_4) *widest = lms_4;
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) widest = lms_8;
    if (__builtin_cpu_supports("avx512f")) widest = lms_16;
#endif
    return widest(weights, taps, past, desired, step, max_gain, normalised, out, n);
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
