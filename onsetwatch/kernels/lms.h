/* The LMS loop for vectors of LANES floats, as a function called NAME with the attribute TARGET.
 * loops.c includes it once for each width; left to itself the compiler keeps the sums in memory.
 *
 * The taps are dealt into lanes, each holding a run of neighbours. Moving on one sample then moves
 * every load by one whole aligned vector, where the plain layout would straddle two cache lines.
 * The update for one sample and the prediction for the next share one pass. `taps` is a multiple
 * of 64. */
TARGET static int NAME(float *weights, ptrdiff_t taps, const double *past, const double *desired,
                       double step, double max_gain, int normalised, double *out, ptrdiff_t n) {
    typedef float vector __attribute__((vector_size(4 * LANES)));
    typedef float quad __attribute__((vector_size(16)));
    enum { TILE = 256 };
    ptrdiff_t run = taps / LANES;
    vector *w = aligned_alloc(64, (2 * run + TILE) * sizeof(vector));
    if (!w) return 1;
    vector *dealt = w + run;
    for (ptrdiff_t k = 0; k < run; k++)
        for (int l = 0; l < LANES; l++) {
            w[k][l] = weights[l * run + k];
            dealt[k][l] = (float)past[l * run + k];
        }
    float gain = 0, rates[TILE];
    for (ptrdiff_t start = 0; start < n; start += TILE) {
        ptrdiff_t size = n - start < TILE ? n - start : TILE;
        const double *x = past + start;
        for (ptrdiff_t t = run; t < run + size; t++) {
            memmove(dealt + t, (float *)(dealt + t - run) + 1, sizeof(vector));
            dealt[t][LANES - 1] = (float)x[(LANES - 1) * run + t];
        }
        double part[8] = {0}, energy = 0;
        for (ptrdiff_t k = 0; k < taps; k += 8)
#pragma GCC unroll 1
            for (int j = 0; j < 8; j++) part[j] += x[k + j] * x[k + j];
        for (int j = 0; j < 8; j++) energy += part[j];
        for (ptrdiff_t i = 0; i < size; i++) {
            energy += x[i + taps] * x[i + taps] - x[i] * x[i];
            rates[i] = (float)energy;
        }
        for (ptrdiff_t i = 0; i < size; i++) {
            float inverse = 1 / (1 + fabsf(rates[i])), most = (float)max_gain * inverse;
            float rate = (float)step * (normalised ? inverse : 1);
            rates[i] = rate < most ? rate : most;
        }
        for (ptrdiff_t i = 0; i < size; i++) {
            const vector *now = dealt + i + 1;
            vector a = {0}, b = {0}, c = {0}, d = {0}, before = now[-1];
            for (ptrdiff_t k = 0; k < run; k += 4) {
                vector x0 = now[k], x1 = now[k + 1], x2 = now[k + 2], x3 = now[k + 3];
                vector w0 = w[k] + gain * before, w1 = w[k + 1] + gain * x0;
                vector w2 = w[k + 2] + gain * x1, w3 = w[k + 3] + gain * x2;
                w[k] = w0, w[k + 1] = w1, w[k + 2] = w2, w[k + 3] = w3;
                a += w0 * x0, b += w1 * x1, c += w2 * x2, d += w3 * x3;
                before = x3;
            }
            union { vector whole; quad parts[LANES / 4]; } sum = {(a + b) + (c + d)};
            quad q = sum.parts[0];
            for (int p = 1; p < LANES / 4; p++) q += sum.parts[p];
            float prediction = (q[0] + q[2]) + (q[1] + q[3]);
            gain = rates[i] * ((float)desired[start + i] - prediction);
            out[start + i] = prediction;
        }
        memmove(dealt, dealt + size, run * sizeof(vector));
    }
    for (ptrdiff_t k = 0; k < run; k++)
        for (int l = 0; l < LANES; l++) weights[l * run + k] = w[k][l] + gain * dealt[k][l];
    free(w);
    return 0;
}

#undef NAME
#undef LANES
#undef TARGET
