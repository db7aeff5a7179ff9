/* The self-test of a model of two bodies. */

/* Two poses, and for the coupling's terms at `x`, the wrench and the cores' summed loads. */
typedef struct {
    cgl_pose target, source;
    cgl_real distance, x[CGL_TERMS], wrench[6], size, load;
} coupling_case;

#include "cgl_self_test_values.h"

static int check_coupling(const coupling_case *c, cgl_coupling *coupling) {
    if (cgl_couple(&c->target, &c->source, coupling) != CGL_OK) return 1;
    cgl_real wrench[6] = {0}, load = 0;
    for (int i = 0; i < CGL_TERMS; ++i)
        for (int j = 0; j < CGL_TERMS; ++j)
            for (int k = 0; k < 6; ++k) wrench[k] += c->x[i] * c->x[j] * coupling->form[i][j][k] / 2;
    for (int k = 0; k < CGL_SECTIONS; ++k) {
        cgl_real own = 0;
        for (int i = 0; i < CGL_TERMS; ++i) own += c->x[i] * coupling->core_load[k][i];
        load += magnitude(own);
    }
    const cgl_real slack = 10 * TOLERANCE * c->size;
    return differs(wrench, c->wrench, 3, slack) ||
           differs(wrench + 3, c->wrench + 3, 3, slack * c->distance) ||
           differs(&load, &c->load, 1, 10 * TOLERANCE * c->load);
}

int cgl_self_test(void) {
    cgl_coupling coupling;
    int failures = 0;
    for (int k = COUNT(couplings) - 1; k >= 0; --k)
        failures += check_coupling(&couplings[k], &coupling);
    /* These amplitudes test the arithmetic, and may be more than a core can bear. */
    for (int k = 0; k < CGL_SECTIONS; ++k)
        for (int i = 0; i < CGL_TERMS; ++i) coupling.core_load[k][i] = 0;
    failures += check_both_bodies(&coupling, both_cases, COUNT(both_cases), couplings[0].distance);

    /* Bodies in one place must be refused, and that must turn the coils off. */
    cgl_pair_allocation found;
    cgl_couple(&couplings[0].source, &couplings[0].source, &coupling);
    const cgl_status status =
        cgl_allocate_pair(&coupling, both_cases[0].wrench, &both_cases[0].settings, NULL, &found);
    return failures + (status != CGL_OUT_OF_RANGE || power_of(&found) != 0);
}
