/* LMS with many taps on AVX-512: the block form of lms.h, with 9 products in place of 16.
 *
 * Two neighbouring taps and two neighbouring samples need three products and not four, as in
 * Karatsuba's multiplication (Benesty and Duhamel's "fast exact LMS"):
 *     y0 = w0 x0 + w1 x1 = w0 (x0 - x1) + (w0 + w1) x1
 *     y1 = w0 x1 + w1 x2 = w1 (x2 - x1) + (w0 + w1) x1
 * The update is the same with gains for taps. It is done twice over, for groups of four.
 *
 * A sample outside a window now cancels only to within rounding. So it stops at a block in which
 * the windows' energies differ much, and leaves that to lms.h. It also stops once a spike has left
 * the window, so that the next call sums the products anew. */
#include <immintrin.h>

#define AVX512 __attribute__((target("avx512f,fma")))
typedef float floats __attribute__((vector_size(64)));
enum { LONG_BLOCK = 16, LONG_TAPS = 16 * LONG_BLOCK, BOTH = 2 };

/* The inputs of one block: by group of four, then by outer and by inner product. */
struct stretch {
    floats at[4][3][3];
    struct stretch *next;
};

struct dealer {
    floats last[3], *ring; /* the ring has the last `run` vectors */
    ptrdiff_t run, slot;
    const double *coming; /* into the highest lane */
};

/* rows[i][16 + k] is window i times the one that comes k later. The first 16 are never read. */
struct products {
    float rows[LONG_BLOCK][2 * LONG_BLOCK], energies[LONG_BLOCK];
};

AVX512 INLINE floats as_floats(const double *from) {
    __m256d low = (__m256d)_mm512_cvtpd_ps(_mm512_loadu_pd(from));
    __m256d high = (__m256d)_mm512_cvtpd_ps(_mm512_loadu_pd(from + 8));
    return (floats)_mm512_insertf64x4(_mm512_castpd256_pd512(low), high, 1);
}

AVX512 INLINE void deal(struct dealer *dealer, struct stretch *to) {
    floats x[LONG_BLOCK + 3], *ring = dealer->ring + dealer->slot;
    float coming[LONG_BLOCK];
    _mm512_storeu_ps(coming, as_floats(dealer->coming));
    __asm__("" : "+m"(coming)); /* broadcasts from memory cost no arithmetic port */
    EACH(t, 3) x[t] = dealer->last[t];
    EACH(t, LONG_BLOCK)
        x[t + 3] = ring[t] =
            (floats)_mm512_alignr_epi32((__m512i)_mm512_set1_ps(coming[t]), (__m512i)ring[t], 1);
    EACH(t, 3) dealer->last[t] = x[LONG_BLOCK + t];
    EACH(group, 4) EACH(j, 3) {
        floats inner[3];
        EACH(u, 3) {
            const floats *three = x + 4 * group + 2 * u;
            inner[u] = j == BOTH ? three[1] : three[2 * j] - three[1];
        }
        EACH(outer, 3)
            to->at[group][outer][j] = outer == BOTH ? inner[1] : inner[2 * outer] - inner[1];
    }
    dealer->coming += LONG_BLOCK;
    dealer->slot = dealer->slot + LONG_BLOCK < dealer->run ? dealer->slot + LONG_BLOCK : 0;
}

/* Adds one outer product's share to sums[group][0 and 1]. */
AVX512 INLINE void predict(floats sums[4][2], const floats *w, ptrdiff_t run,
                           const struct stretch *inputs, int outer) {
    floats x[4][3], both[4] = {0};
    EACH(group, 3) EACH(j, 3) x[group][j] = inputs->at[group][outer][j];
    for (const floats *end = w + run; w < end; inputs = inputs->next)
        EACH(b, 4) {
            EACH(j, 3) x[(b + 3) % 4][j] = (b ? inputs->next : inputs)->at[(b + 3) % 4][outer][j];
            floats first = outer == BOTH ? w[0] + w[2] : w[2 * outer];
            floats second = outer == BOTH ? w[1] + w[3] : w[2 * outer + 1];
            __asm__("" : "+v"(first), "+v"(second));
            EACH(a, 4) {
                const floats *its = x[(a + b) % 4];
                sums[a][0] += first * its[0], sums[a][1] += second * its[1];
                both[a] += (first + second) * its[BOTH];
            }
            w += 4;
        }
    EACH(a, 4) EACH(j, 2) sums[a][j] += both[a];
}

/* `gains` are those of this outer product, and `pairs` the sums of each two. The product of both
 * halves comes first, and waits in `shared`. */
AVX512 INLINE void update(floats *w, floats *shared, ptrdiff_t run, const struct stretch *inputs,
                          const float *gains, const float *pairs, int outer) {
    floats x[4][3], g[4][3];
    EACH(a, 4) EACH(j, 3) g[a][j] = _mm512_set1_ps(j == BOTH ? pairs[4 * a] : gains[4 * a + j]);
    EACH(group, 3) EACH(j, 3) x[group][j] = inputs->at[group][outer][j];
    for (const floats *end = w + run; w < end; inputs = inputs->next)
        EACH(b, 4) {
            EACH(j, 3) x[(b + 3) % 4][j] = (b ? inputs->next : inputs)->at[(b + 3) % 4][outer][j];
            floats both = g[0][BOTH] * x[b][BOTH];
            EACH(a, 3) both = _mm512_fmadd_ps(g[a + 1][BOTH], x[(a + 1 + b) % 4][BOTH], both);
            EACH(j, 2) {
                floats change = outer == BOTH ? both : both + shared[j];
                EACH(a, 4) change += g[a][j] * x[(a + b) % 4][j];
                if (outer == BOTH)
                    shared[j] = change;
                else
                    w[2 * outer + j] += change;
            }
            w += 4, shared += 2;
        }
}

/* Lane i is the total of sums[i]. */
AVX512 INLINE floats totals(floats sums[16]) {
    EACH(i, 8) {
        floats a = sums[2 * i], b = sums[2 * i + 1];
        sums[i] = _mm512_shuffle_ps(a, b, 0x88) + _mm512_shuffle_ps(a, b, 0xDD);
    }
    EACH(i, 4) {
        floats a = sums[2 * i], b = sums[2 * i + 1];
        sums[i] = _mm512_shuffle_ps(a, b, 0x88) + _mm512_shuffle_ps(a, b, 0xDD);
    }
    EACH(i, 3) { /* the third adds the first two */
        floats a = sums[2 * i], b = sums[2 * i + 1];
        sums[4 + i] = _mm512_shuffle_f32x4(a, b, 0x88) + _mm512_shuffle_f32x4(a, b, 0xDD);
    }
    return sums[6];
}

/* Moves the products at lags 0 to 15 on to window `i` of the block that begins at `x`. */
AVX512 INLINE void slide(__m512d lags[2], const double *x, ptrdiff_t taps, int i,
                         struct products *to) {
    const double *leaving = x + i, *coming = x + i + taps;
    EACH(h, 2) {
        lags[h] += *coming * _mm512_loadu_pd(coming + 8 * h) -
                   *leaving * _mm512_loadu_pd(leaving + 8 * h);
        if (i + 8 * h >= LONG_BLOCK) continue;
        __m256 narrowed = _mm512_cvtpd_ps(lags[h]);
        _mm256_storeu_ps(to->rows[i] + LONG_BLOCK + 8 * h, narrowed);
        if (!h) to->energies[i] = narrowed[0];
    }
}

/* Gives how many samples it has done, or -1. `taps` is a multiple of LONG_TAPS, and `past` goes on
 * for two blocks past its end. */
AVX512 static ptrdiff_t lms_long(float *weights, ptrdiff_t taps, const double *past,
                                 const double *desired, double step, double max_gain,
                                 int normalised, double *out, ptrdiff_t n) {
    ptrdiff_t run = taps / 16, stretches = run / LONG_BLOCK + 1, done = 0;
    floats *w = aligned_alloc(64, 5 * run / 2 * sizeof *w + stretches * sizeof(struct stretch));
    if (!w) return -1;
    floats *shared = w + 2 * run;
    struct dealer dealer = {.ring = w + run, .run = run, .coming = past + 15 * run + 4};
    for (int l = 0; l < 16; l++) {
        EACH(t, 3) dealer.last[t][l] = (float)past[l * run + t + 1];
        for (ptrdiff_t k = 0; k < run; k++) {
            w[k][l] = weights[l * run + k];
            dealer.ring[k][l] = l ? (float)past[(l - 1) * run + k + 4] : 0;
        }
    }
    struct stretch *inputs = (struct stretch *)(shared + run / 2);
    for (ptrdiff_t s = 0; s < stretches; s++) {
        deal(&dealer, inputs + s);
        inputs[s].next = inputs + (s + 1) % stretches;
    }
    __m512d lags[2] = {0};
    for (ptrdiff_t t = 0; t < taps; t++)
        EACH(h, 2) lags[h] += past[t] * _mm512_loadu_pd(past + t + 8 * h);
    struct products products[2] __attribute__((aligned(64)));
    struct products *now = products, *next = products + 1;
    float peak = (float)lags[0][0];
    EACH(i, LONG_BLOCK) slide(lags, past, taps, i, now);

    for (; done + LONG_BLOCK <= n; done += LONG_BLOCK) {
        floats energies = 1 + _mm512_abs_ps(_mm512_loadu_ps(now->energies));
        float least = _mm512_reduce_min_ps(energies), most = _mm512_reduce_max_ps(energies);
        peak = most > peak ? most : peak;
        if (!(most < 4 * least && peak < 1e4f * least)) break;
        floats inverse = 1 / energies;
        floats rates = (float)step * (normalised ? inverse : 1 + (floats){0});
        rates = _mm512_min_ps(rates, (float)max_gain * inverse);

        floats both[4][2] = {0}, sums[LONG_BLOCK];
        predict(both, w, run, inputs, BOTH);
        EACH(outer, 2) {
            floats half[4][2];
            EACH(a, 4) EACH(j, 2) half[a][j] = both[a][j];
            predict(half, w, run, inputs, outer);
            EACH(a, 4) EACH(j, 2) sums[4 * a + 2 * outer + j] = half[a][j];
        }
        floats made = totals(sums), gains = rates * (as_floats(desired + done) - made);
        /* Each gain waits for the last, so the next block's products are made meanwhile. */
        EACH(i, LONG_BLOCK) {
            slide(lags, past + done + LONG_BLOCK, taps, i, next);
            __mmask16 later = (__mmask16)(0xFFFE << i);
            floats row = _mm512_maskz_loadu_ps(later, now->rows[i] + LONG_BLOCK - i);
            floats gain = _mm512_permutexvar_ps(_mm512_set1_epi32(i), gains);
            gains -= gain * (rates * row), made += gain * row;
        }
        _mm512_storeu_pd(out + done, _mm512_cvtps_pd(_mm512_castps512_ps256(made)));
        _mm512_storeu_pd(out + done + 8,
                         _mm512_cvtps_pd((__m256)_mm512_extractf64x4_pd((__m512d)made, 1)));

        float by[4][LONG_BLOCK] __attribute__((aligned(64)));
        floats halves = gains + _mm512_permute_ps(gains, 0x4E);
        EACH(h, 2) {
            floats its = h ? halves : gains;
            _mm512_store_ps(by[2 * h], its);
            _mm512_store_ps(by[2 * h + 1], its + _mm512_permute_ps(its, 0xB1));
        }
        __asm__("" : "+m"(by));
        update(w, shared, run, inputs, by[2], by[3], BOTH);
        EACH(outer, 2) update(w, shared, run, inputs, by[0] + 2 * outer, by[1] + 2 * outer, outer);

        deal(&dealer, inputs);
        inputs = inputs->next;
        struct products *spent = now;
        now = next, next = spent;
    }
    for (int l = 0; l < 16; l++)
        for (ptrdiff_t k = 0; k < run; k++) weights[l * run + k] = w[k][l];
    free(w);
    return done;
}
