/* As stress.c, for the allocation of both bodies' currents, with either kind of model. */
#include <assert.h>
#include <float.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "cgl.h"

static cgl_real uniform(void) { return (cgl_real)(rand() % 20001 - 10000) / 10000; }

static cgl_real spoilt(cgl_real usual) {
    const cgl_real odd[] = {0, -1, NAN, INFINITY, -INFINITY, FLT_MAX, FLT_MIN, 1e-42f, 1e20f};
    return rand() % 150 ? usual : odd[rand() % 9];
}

#define MAYBE(pointer) (rand() % 100 ? (pointer) : NULL)

static void draw_pose(cgl_real position[3], cgl_real rotation[3][3], cgl_real x) {
    for (int i = 0; i < 3; ++i) {
        position[i] = spoilt(i == 0 ? x : uniform() / 100);
        for (int j = 0; j < 3; ++j) rotation[i][j] = spoilt((cgl_real)(i == j));
    }
}

static cgl_status draw_coupling(cgl_coupling *coupling) {
#if CGL_BODY_MODEL
    cgl_pose target, source;
    draw_pose(target.position, target.rotation, 0.35f + uniform() / 7);
    draw_pose(source.position, source.rotation, 0);
    return cgl_couple(MAYBE(&target), MAYBE(&source), coupling);
#else
    cgl_coil coils[CGL_MAX_COILS] = {{0}};
    cgl_body target = {.count = 1 + rand() % CGL_MAX_COILS, .coils = coils};
    cgl_body source = {.count = 1 + rand() % CGL_MAX_COILS, .coils = coils};
    cgl_matrix matrix;
    for (int k = 0; k < CGL_MAX_COILS; ++k) {
        coils[k].radius = 0.15f;
        coils[k].turns = spoilt(100);
        coils[k].axis[k % 3] = 1;
    }
    draw_pose(target.position, target.rotation, 0.6f + uniform() / 2);
    draw_pose(source.position, source.rotation, 0);
    cgl_interaction_matrix(&target, &source, &matrix);
    return cgl_coupling_of(MAYBE(&matrix), coupling);
#endif
}

static void check(cgl_status status, const cgl_amplitudes *x, const cgl_real *limit) {
    for (int k = 0; k < CGL_MAX_COILS; ++k) {
        const double peak = hypot(x->sine[k], x->cosine[k]);
        assert(peak == 0 || (status == CGL_OK && isfinite(peak) && peak <= (double)limit[k]));
    }
}

int main(void) {
    unsigned seen = 0;
    cgl_pair_allocation found = {0};
    for (int trial = 0; trial < 1500; ++trial) {
        cgl_coupling coupling;
        cgl_pair_settings settings = {.damping = spoilt(rand() % 2 ? 0 : 1e-3f),
                                      .length = spoilt(rand() % 2 ? 0 : 0.1f)};
        cgl_real wrench[6];
        const cgl_status built = draw_coupling(&coupling);
        const cgl_real size = rand() % 2 ? 1e-5f : 1e-2f;
        for (int i = 0; i < 6; ++i) wrench[i] = spoilt(size * uniform());
        for (int k = 0; k < CGL_MAX_COILS; ++k) {
            settings.target_limit[k] = spoilt(rand() % 8 ? 3 : 1 + uniform());
            settings.source_limit[k] = spoilt(3);
        }
        found.source.sine[0] = spoilt(found.source.sine[0]);
        const cgl_status status = cgl_allocate_pair(MAYBE(&coupling), MAYBE(wrench),
                                                    MAYBE(&settings), MAYBE(&found), &found);
        assert(built == CGL_OK || status != CGL_OK);
        check(status, &found.target, settings.target_limit);
        check(status, &found.source, settings.source_limit);
        for (int i = 0; i < 6; ++i)
            assert(status == CGL_OK ? isfinite(found.wrench[i]) : found.wrench[i] == 0);
        seen |= 1u << status;
    }
    for (int status = 0; status < 32; ++status)
        if (seen >> status & 1) puts(cgl_status_name((cgl_status)status));
    return cgl_self_test();
}
