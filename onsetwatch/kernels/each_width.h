/* Loops over vectors of LANES numbers, as functions with the attribute TARGET.
 * windows.c includes this once for each width. Where the windows run out, the last is repeated. */
TARGET static void NAMED(repetition)(const double *in, const int64_t *starts, ptrdiff_t n,
                                     ptrdiff_t longest_lag, double *out, ptrdiff_t rows) {
    typedef double vector __attribute__((vector_size(8 * LANES)));
    enum { LONGEST = 256 };
    vector x[LONGEST + 2 * LAGS], energy[LONGEST];
    memset(x + n, 0, 2 * LAGS * sizeof *x);
    for (ptrdiff_t top = 0; top < rows; top += LANES) {
        const double *from[LANES];
        EACH(l, LANES) from[l] = in + starts[LEAST(top + l, rows - 1)];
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
                memcpy(products[k], sums + k, sizeof scale);
                memcpy(scales[k], &scale, sizeof scale);
            }
            /* Squares keep the order, and need no root until the end. */
            for (int k = 0; k < LAGS; k++)
                LANE(l, LANES) {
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

TARGET static void NAMED(powers)(const double *in, const int64_t *starts, const double *waves,
                                 ptrdiff_t half, ptrdiff_t count, double *out, ptrdiff_t n) {
    typedef double vector __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
    enum { WINDOWS = LANES == 8 ? 8 : 4, VECTORS = 3 }; /* as many sums as fit in registers */
    ptrdiff_t width = (count + 23) / 24 * 24;
    double folded[2][half][WINDOWS], power[WINDOWS][width];
    for (ptrdiff_t top = 0; top < n; top += WINDOWS) {
        const double *from[WINDOWS];
        EACH(w, WINDOWS) from[w] = in + starts[LEAST(top + w, n - 1)];
        for (ptrdiff_t t = 0; t < half; t++) {
            double early[WINDOWS], late[WINDOWS];
            EACH(w, WINDOWS) early[w] = from[w][t], late[w] = from[w][2 * half - 1 - t];
            LANE(w, WINDOWS)
                folded[0][t][w] = early[w] + late[w], folded[1][t][w] = early[w] - late[w];
        }
        memset(power, 0, sizeof power);
        for (int part = 0; part < 2; part++)
            for (ptrdiff_t first = 0; first < width; first += VECTORS * LANES) {
                vector sums[WINDOWS][VECTORS] = {0};
                for (ptrdiff_t t = 0; t < half; t++) {
                    const vector *wave = (const void *)(waves + (part * half + t) * width + first);
                    EACH(w, WINDOWS) EACH(v, VECTORS) sums[w][v] += folded[part][t][w] * wave[v];
                }
                EACH(w, WINDOWS)
                    EACH(v, VECTORS) ((vector *)(power[w] + first))[v] += sums[w][v] * sums[w][v];
            }
        for (ptrdiff_t w = 0; w < WINDOWS && top + w < n; w++)
            memcpy(out + (top + w) * count, power[w], count * sizeof *out);
    }
}

TARGET static void NAMED(fir)(const double *restrict taps, ptrdiff_t count, ptrdiff_t spacing,
                              const double *restrict in, double *restrict out, ptrdiff_t n) {
    typedef double vector __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
    enum { VECTORS = LANES == 8 ? 5 : 7, TILE = LANES * VECTORS }; /* sums in flight */
    for (ptrdiff_t start = 0; n >= TILE && start < n; start += TILE) {
        ptrdiff_t first = start < n - TILE ? start : n - TILE;
        vector sums[VECTORS] = {0};
        for (ptrdiff_t k = 0; k < count; k++) {
            const double *from = in + first + (count - 1 - k) * spacing;
            EACH(v, VECTORS) sums[v] += taps[k] * ((const vector *)from)[v];
        }
        EACH(v, VECTORS) ((vector *)(out + first))[v] = sums[v];
    }
    if (n >= TILE) return;
    memset(out, 0, n * sizeof *out);
    for (ptrdiff_t k = 0; k < count; k++)
        for (ptrdiff_t i = 0; i < n; i++) out[i] += taps[k] * in[i + (count - 1 - k) * spacing];
}

#undef NAMED
#undef LANES
#undef TARGET
