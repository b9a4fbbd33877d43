/* Shows that a program can be built and run, and describes the processor that it runs on. */
#include <stdio.h>

int main(void) {
    FILE *file = fopen("/proc/cpuinfo", "r");
    int c;
#if defined __AVX512F__
    puts("vectors: AVX-512");
#elif defined __AVX2__
    puts("vectors: AVX2");
#elif defined __AVX__
    puts("vectors: AVX");
#elif defined __SSE2__
    puts("vectors: SSE2");
#elif defined __ARM_NEON
    puts("vectors: NEON");
#elif defined __VSX__
    puts("vectors: VSX");
#endif
    while (file && (c = getc(file)) != EOF) putchar(c);
    return 0;
}
