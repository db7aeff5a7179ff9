/* What the arithmetic must be like, and the tests of a number. */
#include <float.h>
#include <math.h>
#include <stddef.h>

#if defined(__FAST_MATH__) || defined(_M_FP_FAST) || defined(__ASSOCIATIVE_MATH__) || \
    defined(__RECIPROCAL_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "The certificate and the checks for NaN fail under fast-math: remove that option."
#endif
/* 16 only adds that _Float16 is evaluated in its own type too. */
#if FLT_EVAL_METHOD != 0 && FLT_EVAL_METHOD != 16
#error "Each operation must round to its own type: on x86, pass -msse2 -mfpmath=sse."
#endif
#if FLT_RADIX != 2 || FLT_MANT_DIG != 24 || (defined(CGL_DOUBLE) && DBL_MANT_DIG != 53)
#error "cgl_real must be IEEE 754 binary32, or binary64 with CGL_DOUBLE."
#endif
typedef char do_not_pass_fsingle_precision_constant[sizeof 1.0 == sizeof(double) ? 1 : -1];

#ifdef CGL_DOUBLE
#define SQRT sqrt
#define ABS fabs
#define EPSILON DBL_EPSILON
#define SMALLEST DBL_MIN
#define LARGEST DBL_MAX
#define NOISE 1e-9 /* What is left of a row counts as zero below this share of them all. */
#else
#define SQRT sqrtf
#define ABS fabsf
#define EPSILON FLT_EPSILON
#define SMALLEST FLT_MIN
#define LARGEST FLT_MAX
#define NOISE (4 * FLT_EPSILON)
#endif

#define REAL(x) ((cgl_real)(x))
#define UNBOUNDED REAL(INFINITY)
#define ROUNDOFF (EPSILON / 2)
#define SHORTEST (64 * SMALLEST / EPSILON) /* Below it, underflow turns a vector. */
#define MU0_OVER_4PI REAL(1e-7)
#define MAX_COLUMNS (CGL_MAX_COILS * CGL_MAX_COILS)
#define BOTH_COILS (2 * CGL_MAX_COILS)

static inline cgl_real larger(cgl_real a, cgl_real b) { return a > b ? a : b; }

static inline cgl_real smaller(cgl_real a, cgl_real b) { return a < b ? a : b; }

static inline int is_finite(cgl_real x) { return ABS(x) <= LARGEST; }

static int all_finite(const cgl_real *x, int count) {
    int ok = 1;
    for (int i = 0; i < count; ++i) ok &= is_finite(x[i]);
    return ok;
}

static void fill(cgl_real *x, int count, cgl_real value) {
    for (int i = 0; i < count; ++i) x[i] = value;
}

/* A sum of squares is kept as scale^2 * sum, so that none overflows or underflows. */
typedef struct { cgl_real scale, sum; } squares;

static void add_squares(squares *total, const cgl_real *x, int count) {
    for (int j = 0; j < count; ++j) {
        const cgl_real size = ABS(x[j]);
        if (size > total->scale) {
            const cgl_real ratio = total->scale / size;
            total->sum = total->sum * ratio * ratio + 1;
            total->scale = size;
        } else if (size > 0) {
            total->sum += (size / total->scale) * (size / total->scale);
        } else {
            total->sum += size; /* Zero, or a NaN that must not be lost. */
        }
    }
}

static cgl_real root_of(squares total) { return total.scale * SQRT(total.sum); }

static cgl_real inner(const cgl_real *a, const cgl_real *b, int count) {
    cgl_real sum = 0;
    for (int j = 0; j < count; ++j) sum += a[j] * b[j];
    return sum;
}
