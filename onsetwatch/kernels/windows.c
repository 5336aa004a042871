/* The loops that describe windows of a signal. `starts` says where in `in` each one begins. */
#include <math.h>
#include <string.h>

#include "loops.h"
#include "vectors.h"

WIDEST void slope_sums(double before, const double *in, ptrdiff_t size, double *sizes,
                       double *squares, ptrdiff_t n) {
    for (ptrdiff_t i = 0; i < n; i++, in += size, before = in[-1]) {
        double first[8] = {0}, second[8] = {0}, slope = in[0] - before;
        double rest = fabs(slope), rest_squared = slope * slope;
        ptrdiff_t k = 1;
        for (; k < size && (size - k) % 8; k++)
            slope = in[k] - in[k - 1], rest += fabs(slope), rest_squared += slope * slope;
        for (; k < size; k += 8)
            LANE(l, 8) {
                double d = in[k + l] - in[k + l - 1];
                first[l] += fabs(d), second[l] += d * d;
            }
        sizes[i] = TOTAL_OF_8(first) + rest, squares[i] = TOTAL_OF_8(second) + rest_squared;
    }
}

WIDEST void extremes(const double *in, ptrdiff_t size, double *out, ptrdiff_t n) {
    for (ptrdiff_t i = 0; i < n; i++, in += size) {
        double highs[8], lows[8], high = -INFINITY, low = INFINITY;
        LANE(l, 8) highs[l] = high, lows[l] = low;
        ptrdiff_t k = 0, missing = 0, reached = 0;
        for (; k + 8 <= size; k += 8)
            LANE(l, 8) highs[l] = MOST(in[k + l], highs[l]), lows[l] = LEAST(in[k + l], lows[l]);
        for (; k < size; k++) high = MOST(in[k], high), low = LEAST(in[k], low);
        EACH(l, 8) high = MOST(highs[l], high), low = LEAST(lows[l], low);
        for (k = 0; k < size; k++)
            missing += in[k] != in[k], reached += (in[k] == high) | (in[k] == low);
        out[i] = missing ? NAN : high, out[n + i] = missing ? NAN : low;
        out[2 * n + i] = missing ? 0 : reached, out[3 * n + i] = missing;
    }
}

WIDEST void moments(const double *in, const int64_t *starts, ptrdiff_t length, double *out,
                    ptrdiff_t n) {
    for (ptrdiff_t i = 0; i < n; i++) {
        const double *x = in + starts[i];
        double sums[3][8] = {0}, rest[3] = {0};
        ptrdiff_t k = 0;
        for (; k + 8 <= length; k += 8)
            LANE(l, 8) {
                double value = x[k + l], square = value * value;
                sums[0][l] += square, sums[1][l] += square * value, sums[2][l] += square * square;
            }
        for (; k < length; k++) {
            double square = x[k] * x[k];
            rest[0] += square, rest[1] += square * x[k], rest[2] += square * square;
        }
        EACH(m, 3) out[m * n + i] = TOTAL_OF_8(sums[m]) + rest[m];
    }
}

#define NAMED(name) name##_2
#define LANES 2
#define TARGET
#include "each_width.h"

#ifdef __x86_64__
#define NAMED(name) name##_4
#define LANES 4
#define TARGET __attribute__((target("avx2,fma")))
#include "each_width.h"

#define NAMED(name) name##_8
#define LANES 8
#define TARGET __attribute__((target("avx512f,fma")))
#include "each_width.h"

#define WIDEST_OF(name)                                                                           \
    (__builtin_cpu_supports("avx512f")                                 ? name##_8                 \
     : __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") ? name##_4                 \
                                                                       : name##_2)
#else
#define WIDEST_OF(name) name##_2
#endif

/* `length` is at most 256, and `longest_lag` is a multiple of 8 that is less than that. */
void repetition(const double *in, const int64_t *starts, ptrdiff_t length, ptrdiff_t longest_lag,
                double *out, ptrdiff_t n) {
    WIDEST_OF(repetition)(in, starts, length, longest_lag, out, n);
}

/* `waves` is shaped (2, half, width), and `width` is `count` rounded up to a multiple of 24. */
void powers(const double *in, const int64_t *starts, const double *waves, ptrdiff_t half,
            ptrdiff_t count, double *out, ptrdiff_t n) {
    WIDEST_OF(powers)(in, starts, waves, half, count, out, n);
}

void fir(const double *taps, ptrdiff_t count, ptrdiff_t spacing, const double *in, double *out,
         ptrdiff_t n) {
    WIDEST_OF(fir)(taps, count, spacing, in, out, n);
}
