/* Mul, or with -DLU the decomposition, with base cases written by hand. Sizes are powers of two.
 * Every cell gets its updates in the order of the plain recursion, so the results are the same. */
#include "stopwatch.h"
#include "vector.h"

#ifdef LU
#define UPDATE -=
#else
#define UPDATE +=
#endif

enum { TILE = 128, SMALL = 16 };
static int stride;
#define AT(M, i, j) ((M) + (size_t)(i) * stride + (j))

#define BLOCK_2(X) X(0, 0) X(0, 1) X(1, 0) X(1, 1) X(2, 0) X(2, 1) X(3, 0) X(3, 1)
#define BLOCK_4(X) BLOCK_2(X) X(0, 2) X(0, 3) X(1, 2) X(1, 3) X(2, 2) X(2, 3) X(3, 2) X(3, 3)
#define LOAD(r, v) wide c##r##v = ((wide *)AT(C, i + r, j))[v];
#define STEP(r, v) c##r##v UPDATE *AT(A, i + r, k) * panel[k][v];
#define STORE(r, v) ((wide *)AT(C, i + r, j))[v] = c##r##v;

/* Four rows by some vectors of C stay in registers, against a strip of B copied into one piece. */
#define DEFINE_TILE(VECTORS)                                                               \
    static void tile_##VECTORS(double *C, const double *A, const double *B, int n) {       \
        wide panel[TILE][VECTORS] __attribute__((aligned(64)));                            \
        for (int j = 0; j < n; j += VECTORS * LANES) {                                     \
            for (int k = 0; k < n; k++)                                                    \
                for (int v = 0; v < VECTORS; v++) panel[k][v] = ((wide *)AT(B, k, j))[v];  \
            for (int i = 0; i < n; i += 4) {                                               \
                BLOCK_##VECTORS(LOAD)                                                      \
                for (int k = 0; k < n; k++) { BLOCK_##VECTORS(STEP) }                      \
                BLOCK_##VECTORS(STORE)                                                     \
            }                                                                              \
        }                                                                                  \
    }
DEFINE_TILE(2)
DEFINE_TILE(4)

static void product(double *C, const double *A, const double *B, int n) {
    int h = n / 2;
    if (n < SMALL) {
        for (int i = 0; i < n; i++)
            for (int k = 0; k < n; k++)
                for (int j = 0; j < n; j++) *AT(C, i, j) UPDATE *AT(A, i, k) * *AT(B, k, j);
    } else if (n <= TILE) {
        (REGISTERS == 32 && n >= 4 * LANES ? tile_4 : tile_2)(C, A, B, n);
    } else {
        for (int i = 0; i < n; i += h)
            for (int j = 0; j < n; j += h)
                for (int k = 0; k < n; k += h) product(AT(C, i, j), AT(A, i, k), AT(B, k, j), h);
    }
}

#ifdef LU
static void subtract_row(double *restrict row, double factor, const double *restrict from, int n) {
    for (int j = 0; j < n; j++) row[j] -= factor * from[j];
}

/* M = inverse(L) * M */
static void solve_lower(double *M, const double *L, int n) {
    int h = n / 2;
    if (n <= SMALL) {
        for (int i = 1; i < n; i++)
            for (int k = 0; k < i; k++) subtract_row(AT(M, i, 0), *AT(L, i, k), AT(M, k, 0), n);
        return;
    }
    for (int j = 0; j < n; j += h) {
        solve_lower(AT(M, 0, j), L, h);
        product(AT(M, h, j), AT(L, h, 0), AT(M, 0, j), h);
        solve_lower(AT(M, h, j), AT(L, h, h), h);
    }
}

/* Divides column k of the rows from `first` on by its pivot, and removes it from the columns to its right. */
static void eliminate(double *M, const double *U, int k, int first, int n) {
    for (int i = first; i < n; i++) {
        *AT(M, i, k) /= *AT(U, k, k);
        subtract_row(AT(M, i, k + 1), *AT(M, i, k), AT(U, k, k + 1), n - k - 1);
    }
}

/* M = M * inverse(U) */
static void solve_upper(double *M, const double *U, int n) {
    int h = n / 2;
    if (n <= SMALL) {
        for (int k = 0; k < n; k++) eliminate(M, U, k, 0, n);
        return;
    }
    for (int i = 0; i < n; i += h) {
        solve_upper(AT(M, i, 0), U, h);
        product(AT(M, i, h), AT(M, i, 0), AT(U, 0, h), h);
        solve_upper(AT(M, i, h), AT(U, h, h), h);
    }
}

static void lu(double *M, int n) {
    int h = n / 2;
    if (n <= SMALL) {
        for (int k = 0; k < n; k++) eliminate(M, M, k, k + 1, n);
        return;
    }
    lu(M, h);
    solve_lower(AT(M, 0, h), M, h);
    solve_upper(AT(M, h, 0), M, h);
    product(AT(M, h, h), AT(M, h, 0), AT(M, 0, h), h);
    lu(AT(M, h, h), h);
}
#endif

int main(int argc, char **argv) {
    int n = stride = size_arg(argc, argv);
    size_t cells = (size_t)n * n;
#ifdef LU
    double *result = random_doubles(cells);
    for (int i = 0; i < n; i++) *AT(result, i, i) += n;
    TIMED(1, lu(result, n));
#else
    double *A = random_doubles(cells), *B = random_doubles(cells), *result = random_doubles(cells);
    TIMED(1, product(result, A, B, n));
#endif
    print_digest(result, cells * sizeof *result);
}
