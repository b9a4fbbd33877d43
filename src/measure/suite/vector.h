/* The widest vector of doubles that the compiler's flags allow, or one double. */
#if defined __GNUC__ && defined __AVX512F__
#define LANES 8
#elif defined __GNUC__ && defined __AVX__
#define LANES 4
#elif defined __GNUC__ && (defined __SSE2__ || defined __aarch64__ || defined __VSX__)
#define LANES 2
#else
#define LANES 1
#endif

#if defined __AVX512F__ || defined __aarch64__ || defined __VSX__
#define REGISTERS 32
#else
#define REGISTERS 16
#endif

#if LANES > 1
typedef double wide __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#else
typedef double wide;
#endif
