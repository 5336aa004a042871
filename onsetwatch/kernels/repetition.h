/* `repetition` for LANES windows side by side, as a function called NAME with the attribute TARGET.
 * loops.c includes it once for each width. Where the windows run out, the last fills the lanes. */
TARGET static void NAME(const double *in, ptrdiff_t rows, ptrdiff_t n, ptrdiff_t longest_lag,
                        double *out) {
    typedef double vector __attribute__((vector_size(8 * LANES)));
    enum { LONGEST = 256, LAGS = 8 };
    vector x[LONGEST + 2 * LAGS], energy[LONGEST];
    memset(x + n, 0, 2 * LAGS * sizeof *x);
    for (ptrdiff_t top = 0; top < rows; top += LANES) {
        const double *from[LANES];
        EACH(l, LANES) from[l] = in + (top + l < rows ? top + l : rows - 1) * n;
        vector total = {0};
        for (ptrdiff_t t = 0; t < n; t++) {
            vector value;
            EACH(l, LANES) value[l] = from[l][t];
            x[t] = value, energy[t] = total += value * value;
        }
        double best[LANES], lowest[LANES];
        EACH(l, LANES) best[l] = -INFINITY, lowest[l] = 0;
        for (ptrdiff_t first = 0; first < longest_lag; first += LAGS) {
            vector sums[LAGS] = {0};
            for (ptrdiff_t t = 0; t < n - 1 - first; t += 4)
                CORRELATE(sums, x + t, x + t + first + 1);
            double products[LAGS][LANES], scales[LAGS][LANES];
            EACH(k, LAGS) {
                vector scale = energy[n - 2 - first - k] * (total - energy[first + k]) + 1e-6;
                memcpy(products[k], sums + k, sizeof scale), memcpy(scales[k], &scale, sizeof scale);
            }
            /* Squares keep the order, and need no root until the end. */
            for (int k = 0; k < LAGS; k++)
#pragma GCC unroll 1
                for (int l = 0; l < LANES; l++) {
                    double square = products[k][l] * fabs(products[k][l]) / scales[k][l];
                    lowest[l] = square >= lowest[l] ? lowest[l] : -1;
                    square = lowest[l] < 0 ? square : 0;
                    best[l] = square > best[l] ? square : best[l];
                }
        }
        for (ptrdiff_t l = 0; l < LANES && top + l < rows; l++)
            out[top + l] = copysign(sqrt(fabs(best[l])), best[l]);
    }
}

#undef NAME
#undef LANES
#undef TARGET
