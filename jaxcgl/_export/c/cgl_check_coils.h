/* The self-test of a model of a pair of coils. */

#if CGL_MAX_COILS < 3
#error "The self-test has triaxial bodies: build it with CGL_MAX_COILS at 3 or more."
#endif

typedef struct {
    cgl_coil target, source;
    cgl_section target_section, source_section;
    int by_radius; /* Whether the radii imply the sections. */
    cgl_real distance, g[6], bound[2][2]; /* The bound in double, then in float. */
} pair_case;

typedef struct {
    cgl_coil coils[3];
    cgl_section sections[3];
    cgl_real position[3], rotation[3][3];
    cgl_real sine[3], cosine[3];
} body_case;

typedef struct {
    cgl_settings settings;
    cgl_real wrench[6], sine[3], cosine[3], achieved[6];
    int saturated;
} allocation_case;

#include "cgl_self_test_values.h"

static int bound_differs(const cgl_real found[2], const cgl_real wanted[2]) {
    if (wanted[0] == UNBOUNDED) return !(found[0] == UNBOUNDED && found[1] == UNBOUNDED);
    return differs(found, wanted, 1, 10 * TOLERANCE * wanted[0]) ||
           differs(found + 1, wanted + 1, 1, 10 * TOLERANCE * wanted[1]);
}

static int check_pair(const pair_case *c) {
    cgl_real g[6], bound[2];
    int failed = cgl_evaluate(&c->target, &c->target_section, &c->source, &c->source_section,
                              g, bound) != CGL_OK;
    if (c->by_radius) {
        failed |= cgl_geometry_vector(&c->target, &c->source, g) != CGL_OK;
        failed |= cgl_bound(&c->target, &c->source, bound) != CGL_OK;
    }
    return failed || wrench_differs(g, c->g, c->distance, TOLERANCE) ||
           bound_differs(bound, c->bound[PRECISION]);
}

static void set_up(const body_case *c, cgl_body *body, cgl_amplitudes *amplitudes) {
    body->count = 3;
    body->coils = c->coils;
    body->sections = c->sections;
    for (int i = 0; i < 3; ++i) {
        body->position[i] = c->position[i];
        for (int j = 0; j < 3; ++j) body->rotation[i][j] = c->rotation[i][j];
        amplitudes->sine[i] = c->sine[i];
        amplitudes->cosine[i] = c->cosine[i];
    }
}

static int check_allocation(const allocation_case *c, const cgl_matrix *matrix,
                            const cgl_amplitudes *given) {
    /* The damping keeps the condition number within a hundred. */
    const cgl_real tolerance = 10 * TOLERANCE;
    const cgl_real slack = tolerance * (total(c->sine, 3) + total(c->cosine, 3));
    cgl_allocation found;
    return cgl_allocate(matrix, c->wrench, given, &c->settings, &found) != CGL_OK ||
           differs(found.amplitudes.sine, c->sine, 3, slack) ||
           differs(found.amplitudes.cosine, c->cosine, 3, slack) ||
           wrench_differs(found.wrench, c->achieved, body_distance, tolerance) ||
           found.saturated != c->saturated;
}

static int check_bodies(void) {
    cgl_body target, source;
    cgl_amplitudes on_target, on_source;
    cgl_matrix matrix;
    cgl_allocation found;
    cgl_real bound[2];
    set_up(&bodies[0], &target, &on_target);
    set_up(&bodies[1], &source, &on_source);

    int failures = cgl_interaction_matrix(&target, &source, &matrix) != CGL_OK;
    for (int k = 0; k < 9; ++k)
        failures += wrench_differs(matrix.column[k], columns[k], body_distance, TOLERANCE);
    failures += cgl_wrench_bound(&matrix, &on_target, &on_source, bound) != CGL_OK ||
                bound_differs(bound, wrench_bounds[PRECISION]);
    for (int k = 0; k < COUNT(allocations); ++k) {
        const int from_source = allocations[k].settings.side == CGL_SOURCE_GIVEN;
        failures += check_allocation(&allocations[k], &matrix,
                                     from_source ? &on_source : &on_target);
    }

    cgl_coupling coupling;
    cgl_coupling_of(&matrix, &coupling);
    failures += check_both_bodies(&coupling, both_cases, COUNT(both_cases), body_distance);

    /* A position that is NaN must be named, and must turn the coils off. */
    target.position[1] = REAL(NAN);
    cgl_interaction_matrix(&target, &source, &matrix);
    const cgl_status status = cgl_allocate(&matrix, allocations[0].wrench, &on_source,
                                           &allocations[0].settings, &found);
    return failures + (status != CGL_NOT_FINITE || total(found.amplitudes.sine, 3) != 0 ||
                       total(found.amplitudes.cosine, 3) != 0);
}

int cgl_self_test(void) {
    int failures = check_bodies();
    for (int k = 0; k < COUNT(pairs); ++k) failures += check_pair(&pairs[k]);
    return failures;
}
