/* How the loops are written so that the compiler uses vector instructions. */

/* One wheel serves every x86-64: the loader picks the widest version that the processor runs. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__has_attribute)
#if __has_attribute(target_clones)
#define WIDEST __attribute__((target_clones("avx512f", "fma", "default")))
#endif
#endif
#ifndef WIDEST
#define WIDEST
#endif

/* GCC 12 warns of this where a vector is first stored in an array, in a function with clones. */
#if defined(__x86_64__) && !defined(__clang__)
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif

#define INLINE static inline __attribute__((always_inline))
#define EACH(index, count) _Pragma("GCC unroll 16") for (int index = 0; index < (count); index++)
/* A loop that the compiler is to turn into vector instructions, which unrolling would hinder. */
#define LANE(index, count) _Pragma("GCC unroll 1") for (int index = 0; index < (count); index++)
#define MOST(a, b) ((a) > (b) ? (a) : (b))
#define LEAST(a, b) ((a) < (b) ? (a) : (b))

typedef double doubles __attribute__((vector_size(32)));
typedef doubles unaligned_doubles __attribute__((aligned(8), may_alias));
#define LOAD(address) (*(const unaligned_doubles *)(address))
#define TOTAL(v) (((v)[0] + (v)[2]) + ((v)[1] + (v)[3]))
#define TOTAL_OF_8(v) \
    ((((v)[0] + (v)[4]) + ((v)[2] + (v)[6])) + (((v)[1] + (v)[5]) + ((v)[3] + (v)[7])))

enum { LAGS = 8 };

/* sums[i] += four[j] * inputs[i + j], loading each input once. The empty assembly hides where the
 * inputs are, or GCC would carry some over to the next call and run out of registers. */
#define CORRELATE(sums, four, inputs)                                                             \
    do {                                                                                          \
        const vector *at = (inputs), *by = (four);                                                \
        __asm__("" : "+r"(at), "+r"(by));                                                         \
        EACH(t, LAGS + 3)      EACH(j, 4)                                                         \
            if (t - j >= 0 && t - j < LAGS) sums[t - j] += by[j] * at[t];                         \
    } while (0)
