#include "control_step.h"

#include <stddef.h>

static const cgl_coil coils[3] = {{0.15f, 100, {0, 0, 0}, {1, 0, 0}},
                                  {0.15f, 100, {0, 0, 0}, {0, 1, 0}},
                                  {0.15f, 100, {0, 0, 0}, {0, 0, 1}}};

/* The chaser feels the wrench, so the target spacecraft is the field's source. */
static const cgl_settings settings = {
    .side = CGL_SOURCE_GIVEN, .limit = 10, .damping = 1e-3f, .length = 0.15f};

static cgl_body body_at(const pose *at) {
    cgl_body body = {.count = 3, .coils = coils, .sections = NULL};
    for (int i = 0; i < 3; ++i) {
        body.position[i] = at->position[i];
        for (int j = 0; j < 3; ++j) body.rotation[i][j] = at->rotation[i][j];
    }
    return body;
}

cgl_status control_step(const step_input *in, step_output *out) {
    static cgl_matrix matrix;
    const cgl_body chaser = body_at(&in->chaser), target = body_at(&in->target);
    cgl_amplitudes given;
    cgl_allocation found;
    for (int k = 0; k < 3; ++k) {
        given.sine[k] = in->sine[k];
        given.cosine[k] = in->cosine[k];
    }

    /* A matrix that fails passes its status on. */
    cgl_interaction_matrix(&chaser, &target, &matrix);
    const cgl_status status = cgl_allocate(&matrix, in->wrench, &given, &settings, &found);
    cgl_wrench_bound(&matrix, &found.amplitudes, &given, out->bound);

    for (int k = 0; k < 3; ++k) {
        out->sine[k] = found.amplitudes.sine[k];
        out->cosine[k] = found.amplitudes.cosine[k];
    }
    for (int i = 0; i < 6; ++i) out->wrench[i] = found.wrench[i];
    out->saturated = (cgl_real)found.saturated;
    return status;
}
