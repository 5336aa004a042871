/* The hot loops, free of Python so that they can be built and checked for any target.
 * Each has a twin in twins.py, which also documents it. */
#ifndef ONSETWATCH_LOOPS_H
#define ONSETWATCH_LOOPS_H

#include <stddef.h>
#include <stdint.h>

void iir(const double *sections, ptrdiff_t count, double *state, const double *in, double *out,
         ptrdiff_t rows, ptrdiff_t n);
void fir(const double *taps, ptrdiff_t count, ptrdiff_t spacing, const double *in, double *out,
         ptrdiff_t n);
void resample(const double *weights, ptrdiff_t taps, const int64_t *starts, const int64_t *phases,
              const double *in, double *out, ptrdiff_t n);
void running_median(const double *in, double *sorted, ptrdiff_t length, ptrdiff_t minimum,
                    double *out, ptrdiff_t n);
void enough_reach(const double *in, ptrdiff_t window, ptrdiff_t needed, const double *levels,
                  ptrdiff_t level_count, ptrdiff_t stride, uint8_t *out);
void forest(const int32_t *features, const float *values, const float *leaves, ptrdiff_t trees,
            int depth, const float *in, double *out);
void replace_sorted(float *sorted, ptrdiff_t n, float leaving, float coming);
/* Returns nonzero if it could not get its scratch memory. */
int lms(float *weights, ptrdiff_t taps, const double *past, const double *desired, double step,
        double max_gain, int normalised, double *out, ptrdiff_t n);

void slope_sums(double before, const double *in, ptrdiff_t size, double *sizes, double *squares,
                ptrdiff_t n);
void extremes(const double *in, ptrdiff_t size, double *out, ptrdiff_t n);
void moments(const double *in, const int64_t *starts, ptrdiff_t length, double *out, ptrdiff_t n);
void repetition(const double *in, const int64_t *starts, ptrdiff_t length, ptrdiff_t longest_lag,
                double *out, ptrdiff_t n);
void powers(const double *in, const int64_t *starts, const double *waves, ptrdiff_t half,
            ptrdiff_t count, double *out, ptrdiff_t n);

#endif
