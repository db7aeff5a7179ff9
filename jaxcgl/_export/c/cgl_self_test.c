/* Checks cgl.c, as it is compiled for this board, against values from jaxcgl's Python.
 *
 * Call cgl_self_test, or define CGL_SELF_TEST_MAIN for a program that does.
 */
#include "cgl.h"

#include <math.h>
#include <stddef.h>

#define REAL(x) ((cgl_real)(x))
#define UNBOUNDED REAL(INFINITY)

#ifdef CGL_DOUBLE
#define PRECISION 0
#define TOLERANCE 1e-11
#else
#define PRECISION 1
#define TOLERANCE 1e-4f
#endif

#define COUNT(array) ((int)(sizeof array / sizeof array[0]))

static cgl_real magnitude(cgl_real x) { return x < 0 ? -x : x; }

static cgl_real total(const cgl_real *x, int count) {
    cgl_real sum = 0;
    for (int i = 0; i < count; ++i) sum += magnitude(x[i]);
    return sum;
}

/* Each of these returns 1 for a failure, as it does for NaN. */

static int differs(const cgl_real *found, const cgl_real *wanted, int count, cgl_real slack) {
    int ok = 1;
    for (int i = 0; i < count; ++i) ok &= magnitude(found[i] - wanted[i]) <= slack;
    return !ok;
}

static int wrench_differs(const cgl_real found[6], const cgl_real wanted[6], cgl_real arm,
                          cgl_real tolerance) {
    const cgl_real slack = tolerance * (total(wanted, 3) + total(wanted + 3, 3) / arm);
    return differs(found, wanted, 3, slack) || differs(found + 3, wanted + 3, 3, slack * arm);
}

/* One step of a path for cgl_allocate_pair, and the sum of its squared amplitudes. */
typedef struct {
    cgl_pair_settings settings;
    cgl_real wrench[6], achieved[6], power;
    int saturated;
} both_case;

static cgl_real power_of(const cgl_pair_allocation *found) {
    const cgl_amplitudes *bodies[2] = {&found->target, &found->source};
    cgl_real sum = 0;
    for (int k = 0; k < 2 * CGL_MAX_COILS; ++k) {
        const cgl_real sine = bodies[k % 2]->sine[k / 2], cosine = bodies[k % 2]->cosine[k / 2];
        sum += sine * sine + cosine * cosine;
    }
    return sum;
}

/* Each case starts from the result of the one before it. */
static int check_both_bodies(const cgl_coupling *coupling, const both_case *cases, int count,
                             cgl_real distance) {
    const cgl_real tolerance = PRECISION ? REAL(1e-2) : REAL(1e-6);
    cgl_pair_allocation found;
    int failures = 0;
    for (const both_case *c = cases; c < cases + count; ++c) {
        const cgl_status status =
            cgl_allocate_pair(coupling, c->wrench, &c->settings, c > cases ? &found : NULL, &found);
        const cgl_real power = power_of(&found);
        failures += status != CGL_OK || found.saturated != c->saturated ||
                    wrench_differs(found.wrench, c->achieved, distance, tolerance) ||
                    differs(&power, &c->power, 1, tolerance * c->power);
    }
    return failures;
}

#if CGL_BODY_MODEL
#include "cgl_check_bodies.h"
#else
#include "cgl_check_coils.h"
#endif

#if VALUES_MODEL_ID != CGL_MODEL_ID
#error "cgl.h and cgl_self_test_values.h are of different models: export the model again."
#endif

#ifdef CGL_SELF_TEST_MAIN
#include <stdio.h>

int main(void) {
    const int failures = cgl_self_test();
    printf("%s: %d checks failed, for the model %s\n", failures ? "FAILED" : "Passed",
           failures, CGL_FINGERPRINT);
    return failures != 0;
}
#endif
