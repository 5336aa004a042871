/* LMS for vectors of LANES floats, as a function called NAME with the attribute TARGET. loops.c
 * includes it once for each width; left to itself the compiler keeps the sums in memory.
 *
 * It is an exact block form. The input is known in advance, so a block's predictions are all made
 * with the taps as they stood at its start. What each sample's update would have added to a later
 * prediction is its gain times the product of their two windows, and those products slide along at
 * little cost. The taps are then updated once, and the arithmetic no longer waits for the memory.
 *
 * The taps are dealt into lanes, each holding a run of neighbours. Moving on one sample then moves
 * every load by one whole aligned vector, where the plain layout would straddle two cache lines.
 * `taps` is a multiple of LANES times LMS_BLOCK, and `past` goes on for two blocks past its end. */
TARGET static int NAME(float *weights, ptrdiff_t taps, const double *past, const double *desired,
                       double step, double max_gain, int normalised, double *out, ptrdiff_t n) {
    typedef float vector __attribute__((vector_size(4 * LANES)));
    ptrdiff_t run = taps / LANES;
    vector *w = aligned_alloc(64, (2 * run + LMS_TILE) * sizeof(vector));
    if (!w) return 1;
    vector *dealt = w + run;
    struct sliding sliding = {.peak = INFINITY};
    for (ptrdiff_t k = 0; k < run; k++)
        for (int l = 0; l < LANES; l++) {
            w[k][l] = weights[l * run + k];
            dealt[k][l] = (float)past[l * run + k];
        }
    for (ptrdiff_t start = 0; start < n; start += LMS_TILE) {
        ptrdiff_t size = n - start < LMS_TILE ? n - start : LMS_TILE;
        ptrdiff_t padded = (size + LMS_BLOCK - 1) / LMS_BLOCK * LMS_BLOCK;
        const double *x = past + start;
        for (ptrdiff_t t = run; t < run + padded; t++) {
            memcpy(dealt + t, (float *)(dealt + t - run) + 1, sizeof(vector));
            dealt[t][LANES - 1] = (float)x[(LANES - 1) * run + t];
        }
        float products[LMS_TILE][LMS_BLOCK], rates[LMS_TILE], wanted[LMS_TILE], made[LMS_TILE];
        window_products(&sliding, x, taps, padded, products, rates);
        for (ptrdiff_t i = 0; i < size; i++) {
            float inverse = 1 / (1 + fabsf(rates[i])), most = (float)max_gain * inverse;
            float rate = (float)step * (normalised ? inverse : 1);
            rates[i] = rate < most ? rate : most;
            wanted[i] = (float)desired[start + i];
        }
        for (ptrdiff_t i = size; i < padded; i++) rates[i] = wanted[i] = 0;

        for (ptrdiff_t first = 0; first < padded; first += LMS_BLOCK) {
            const vector *window = dealt + first + 1;
            vector sums[LMS_BLOCK] = {0};
            for (ptrdiff_t k = 0; k < run; k += 4) CORRELATE(sums, w + k, window + k);

            float predictions[LMS_BLOCK];
            vector gains[LMS_BLOCK];
            EACH(i, LMS_BLOCK) {
                union { vector whole; quad parts[LANES / 4]; } sum = {sums[i]};
                quad q = sum.parts[0];
                for (int p = 1; p < LANES / 4; p++) q += sum.parts[p];
                q += (quad){q[2], q[3], q[0], q[1]};
                predictions[i] = q[0] + q[1];
            }
            EACH(i, LMS_BLOCK) {
                made[first + i] = predictions[i];
                float gain = rates[first + i] * (wanted[first + i] - predictions[i]);
                gains[i] = gain - (vector){0};
                EACH(later, LMS_BLOCK)
                    if (later > i) predictions[later] += gain * products[first + i][later - i];
            }

            for (ptrdiff_t k = 0; k < run; k += LMS_BLOCK) {
                EACH(i, LMS_BLOCK) sums[i] = w[k + i];
                EACH(half, 2) CORRELATE(sums, gains + 4 * half, window + k + 4 * half);
                EACH(i, LMS_BLOCK) w[k + i] = sums[i];
            }
        }
        for (ptrdiff_t i = 0; i < size; i++) out[start + i] = made[i];
        memmove(dealt, dealt + size, run * sizeof(vector));
    }
    for (ptrdiff_t k = 0; k < run; k++)
        for (int l = 0; l < LANES; l++) weights[l * run + k] = w[k][l];
    free(w);
    return 0;
}

#undef NAME
#undef LANES
#undef TARGET
