/* Runs each loop on the bytes of standard input's arrays, for test_aarch64.py to compare. */
#include <stdio.h>

#include "loops.h"

static double in[4096], out[6][1024];

int main(void) {
    if (fread(in, sizeof *in, 4096, stdin) != 4096) return 1;
    double sections[18] = {.2, .4, .2, 1, -.4, .2, .5, .5, 0, 1, .1, 0, 1, -2, 1, 1, -1.8, .9};
    double state[6] = {0}, sorted[32] = {0}, padded[32 + 1024] = {0}, levels[16] = {0};
    static float weights[128], values[7 * 9], leaves[8 * 9], row[1024];
    static int32_t features[7 * 9];
    static int64_t starts[1024], phases[1024];
    static uint8_t reached[1024];
    for (int i = 0; i < 1024; i++)
        starts[i] = 2 * i, phases[i] = i % 5, padded[32 + i] = in[i], row[i] = in[i];
    for (int i = 0; i < 8 * 9; i++) leaves[i] = in[i];
    for (int i = 0; i < 7 * 9; i++) values[i] = in[i], features[i] = i % 4;

    iir(sections, 3, state, in, out[0], 1, 1024);
    fir(in, 22, 1, in, out[1], 1024);
    resample(in, 24, starts, phases, in, out[2], 1024);
    running_median(padded, sorted, 32, 1, out[3], 1024);
    if (lms(weights, 128, in, in + 125, 1e-3, 0.5, 0, out[4], 1024)) return 1;
    for (int i = 0; i < 256; i++) forest(features, values, leaves, 9, 3, row + 4 * i, out[5] + i);
    slope_sums(0, in, 30, out[5] + 256, out[5] + 356, 100);
    repetition(in, starts, 128, 40, out[5] + 512, 32);
    extremes(in, 46, out[5] + 650, 10);
    moments(in, starts, 127, out[5] + 700, 10);
    powers(in, starts, in, 16, 22, out[5] + 750, 10);
    for (int i = 0; i < 50; i++) row[i] = i;
    replace_sorted(row, 50, 7, 30.5);
    for (int i = 0; i < 50; i++) out[5][600 + i] = row[i];
    enough_reach(in, 40, 20, levels, 16, 64, reached);
    fwrite(out, sizeof out, 1, stdout);
    fwrite(reached, sizeof reached, 1, stdout);
}
