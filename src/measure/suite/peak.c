/* Prints the most GFLOP/s that one core reaches on multiply-adds that touch no memory.
 * Twelve independent chains cover the latency of two pipelines and fit in 16 registers. */
#include "stopwatch.h"
#include "vector.h"

#define CHAINS(X) X(0) X(1) X(2) X(3) X(4) X(5) X(6) X(7) X(8) X(9) X(10) X(11)
#define DECLARE(i) wide x##i = seed;
#define STEP(i) x##i = x##i * factor + term;
#define KEEP(i) seed = x##i;

enum { ROUNDS = 1 << 20, TRIALS = 100 };
static volatile wide seed;

int main(void) {
    double best = 0, start = seconds_now();
    for (int trial = 0; trial < TRIALS && seconds_now() - start < 0.5; trial++) {
        wide factor = seed * 0 + 0.5, term = seed * 0 + 1.0;
        double began = seconds_now();
        CHAINS(DECLARE)
        for (int round = 0; round < ROUNDS; round++) { CHAINS(STEP) }
        CHAINS(KEEP)
        double rate = 2e-9 * 12 * LANES * ROUNDS / (seconds_now() - began);
        if (rate > best) best = rate;
    }
    printf("%f\n", best);
}
