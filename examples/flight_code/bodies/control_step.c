#include "control_step.h"

/* The chaser feels the wrench, so it is the allocation's target. */
static const cgl_pair_settings settings = {.target_limit = {0.5f, 0.5f, 0.5f},
                                           .source_limit = {0.5f, 0.5f, 0.5f},
                                           .damping = 1e-3f,
                                           .length = 0.023f};

cgl_status control_step(const step_input *in, step_output *out) {
    static cgl_coupling coupling;
    cgl_pair_allocation found = {.target = in->last_chaser, .source = in->last_target};

    /* A coupling that fails passes its status on. */
    cgl_couple(&in->chaser, &in->target, &coupling);
    const cgl_status status = cgl_allocate_pair(&coupling, in->wrench, &settings, &found, &found);

    out->chaser = found.target;
    out->target = found.source;
    for (int i = 0; i < 6; ++i) out->wrench[i] = found.wrench[i];
    out->saturated = (cgl_real)found.saturated;
    return status;
}
