/* Calls every function on valid input with a few numbers spoilt, for the sanitisers to
 * watch. Whatever goes in, a failure must leave zeros, and a success finite results. */
#include <assert.h>
#include <float.h>
#include <limits.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "cgl.h"

static cgl_real uniform(void) { return (cgl_real)(rand() % 20001 - 10000) / 10000; }

static cgl_real spoilt(cgl_real usual) {
    const cgl_real odd[] = {0, -1, NAN, INFINITY, -INFINITY, FLT_MAX, FLT_MIN, 1e-42f, 1e20f};
    return rand() % 100 ? usual : odd[rand() % 9];
}

static int some_count(void) {
    const int odd[] = {0, -1, CGL_MAX_COILS + 1, INT_MAX, INT_MIN};
    return rand() % 30 ? 1 + rand() % CGL_MAX_COILS : odd[rand() % 5];
}

static void check(cgl_status status, const cgl_real *x, int count) {
    for (int i = 0; i < count; ++i) assert(status == CGL_OK ? isfinite(x[i]) : x[i] == 0);
}

static void check_bound(cgl_status status, const cgl_real bound[2]) {
    for (int i = 0; i < 2; ++i) assert(status == CGL_OK ? bound[i] >= 0 : isinf(bound[i]));
}

/* Its coils are on the heap, so that reading one too many is caught. */
static cgl_coil *draw_body(cgl_body *body, cgl_amplitudes *amplitudes, cgl_real x) {
    body->count = some_count();
    const int held = body->count > 0 && body->count <= CGL_MAX_COILS ? body->count : 1;
    cgl_coil *coils = malloc(held * sizeof *coils);
    for (int k = 0; k < held; ++k) {
        coils[k].radius = spoilt(0.15f);
        coils[k].turns = spoilt(100);
        for (int i = 0; i < 3; ++i) {
            coils[k].center[i] = spoilt(uniform() / 20);
            coils[k].axis[i] = spoilt(x > 0 && rand() % 2 ? uniform() : (cgl_real)(i == k % 3));
        }
        amplitudes->sine[k] = spoilt(uniform());
        amplitudes->cosine[k] = spoilt(rand() % 2 ? uniform() : amplitudes->sine[k]);
    }
    for (int i = 0; i < 3; ++i) {
        body->position[i] = spoilt(i == 0 ? x : 0);
        for (int j = 0; j < 3; ++j) body->rotation[i][j] = spoilt((cgl_real)(i == j));
    }
    body->coils = coils;
    body->sections = NULL;
    return coils;
}

#define MAYBE(pointer) (rand() % 100 ? (pointer) : NULL)

int main(void) {
    unsigned seen = 0;
    for (int trial = 0; trial < 30000; ++trial) {
        cgl_body target, source;
        cgl_amplitudes on_target, on_source;
        cgl_matrix matrix;
        cgl_allocation found;
        cgl_real g[6], bound[2], wrench[6];
        cgl_coil *first = draw_body(&target, &on_target, 0.8f + uniform() / 2);
        cgl_coil *second = draw_body(&source, &on_source, 0);

        cgl_coil moved = *first;
        moved.center[0] += target.position[0];
        check(cgl_geometry_vector(MAYBE(&moved), MAYBE(second), g), g, 6);
        check_bound(cgl_bound(MAYBE(&moved), MAYBE(second), bound), bound);

        const cgl_status built = cgl_interaction_matrix(MAYBE(&target), MAYBE(&source), &matrix);
        check(built, matrix.column[0], 6);
        check_bound(built, matrix.bound[0]);
        check_bound(cgl_wrench_bound(MAYBE(&matrix), MAYBE(&on_target), &on_source, bound), bound);

        const cgl_settings settings = {rand() % 50 ? rand() % 2 : 2, spoilt(2),
                                       spoilt(rand() % 2 ? 0 : 1e-3f), spoilt(rand() % 2 ? 0 : 1)};
        for (int i = 0; i < 6; ++i) wrench[i] = spoilt(uniform() / 10000);
        const cgl_amplitudes *given = settings.side == CGL_SOURCE_GIVEN ? &on_source : &on_target;
        const cgl_status status =
            cgl_allocate(MAYBE(&matrix), MAYBE(wrench), MAYBE(given), MAYBE(&settings), &found);
        assert(built == CGL_OK || status != CGL_OK);
        check(status, found.amplitudes.sine, CGL_MAX_COILS);
        check(status, found.amplitudes.cosine, CGL_MAX_COILS);
        check(status, found.wrench, 6);
        for (int k = 0; k < CGL_MAX_COILS && status == CGL_OK; ++k)
            assert(hypot(found.amplitudes.sine[k], found.amplitudes.cosine[k]) <=
                   (double)settings.limit);
        seen |= 1u << status;
        free(first);
        free(second);
    }
    for (int status = 0; status < 32; ++status)
        if (seen >> status & 1) puts(cgl_status_name((cgl_status)status));
    return cgl_self_test();
}
