/* The interaction matrix of two bodies of coils, and its proven bound. */

/* A coil's centre from its body's origin, and its unit axis, along the world's axes. */
typedef struct {
    vector center, axis;
    cgl_real arm; /* The centre's length. */
} placed;

static const cgl_section *section_of(const cgl_body *body, int k) {
    return body->sections == NULL ? NULL : &body->sections[k];
}

static cgl_status place(const cgl_body *body, placed coils[CGL_MAX_COILS]) {
    vector rotation[3];
    if (body == NULL || body->coils == NULL) return CGL_NULL_POINTER;
    if (!all_finite(body->position, 3)) return CGL_NOT_FINITE;
    cgl_status status = check_count(body->count);
    if (status == CGL_OK) status = nearest_rotation(body->rotation, rotation);
    if (status != CGL_OK) return status;
    for (int k = 0; k < body->count; ++k) {
        const cgl_coil *coil = &body->coils[k];
        status = check_coil(coil, section_of(body, k));
        if (status != CGL_OK) return status;
        const vector axis = load(coil->axis);
        coils[k].center = turn(rotation, load(coil->center));
        coils[k].arm = length(load(coil->center));
        coils[k].axis = direction(turn(rotation, over(axis, largest(axis))));
    }
    return CGL_OK;
}

/* What the rounding of placing two coils can do, if their summed arms are `offsets` times
 * the distance: `drift`. */
static drift placing_drift(const estimate *g, cgl_real offsets) {
    const cgl_real tilt = 32 * ROUNDOFF, move = ROUNDOFF * (4 + 40 * offsets) + tilt * g->s;
    const cgl_real gap = g->gap - 2 * move - 128 * ROUNDOFF;
    if (!(gap > REAL(1e-6))) {
        const drift any = {UNBOUNDED, UNBOUNDED, UNBOUNDED};
        return any;
    }
    const cgl_real close = gap / larger(REAL(3.3) * g->rim[0], gap) *
                           (gap / larger(REAL(3.3) * g->rim[1], gap));
    const cgl_real fifth = close * SQRT(close) / (gap * gap * gap * gap * gap);
    const cgl_real fourth = 4 * gap < 1 ? fifth * 4 * gap : fifth;
    const drift moved = {24 * move * fifth + 18 * tilt * fourth,
                         24 * move * fifth + (6 * move + 30 * tilt) * fourth,
                         12 * tilt * fourth};
    return moved;
}

static cgl_status fill_matrix(const cgl_body *target, const cgl_body *source,
                              cgl_matrix *matrix) {
    placed on_target[CGL_MAX_COILS], on_source[CGL_MAX_COILS];
    cgl_status status = place(target, on_target);
    if (status == CGL_OK) status = place(source, on_source);
    if (status != CGL_OK) return status;

    /* The positions are subtracted first, so that a far origin costs no digits. */
    const vector apart = minus(load(target->position), load(source->position));
    const cgl_real positions = largest(load(target->position)) + largest(load(source->position));
    for (int k = 0; k < source->count * target->count; ++k) {
        const int s = k / target->count, t = k % target->count;
        pair coils;
        estimate g;
        coils.offset = plus(apart, minus(on_target[t].center, on_source[s].center));
        coils.magnitudes = positions + largest(on_target[t].center) +
                           largest(minus(on_source[s].center, apart));
        coils.target_axis = on_target[t].axis;
        coils.source_axis = on_source[s].axis;
        status = locate(&target->coils[t], section_of(target, t), &source->coils[s],
                        section_of(source, s), &coils);
        if (status == CGL_OK) status = evaluate(&coils, &g);
        if (status != CGL_OK) return status;

        const vector arm = on_target[t].center;
        const cgl_real scale = MU0_OVER_4PI * target->coils[t].turns * source->coils[s].turns;
        store(times(g.force, scale), matrix->column[k]);
        store(times(plus(g.torque, cross(arm, g.force)), scale), matrix->column[k] + 3);
        if (!all_finite(matrix->column[k], 6)) return CGL_NOT_FINITE;

        const cgl_real offsets = (on_target[t].arm + on_source[s].arm) / g.distance;
        cgl_real *bound = matrix->bound[k];
        bound_errors(&g, placing_drift(&g, offsets), on_target[t].arm / g.distance, bound);
        for (int half = 0; half < 2; ++half)
            bound[half] = scale > 4 * SMALLEST ? bound[half] * scale + 4 * SMALLEST : UNBOUNDED;
    }
    matrix->target_count = target->count;
    matrix->source_count = source->count;
    return CGL_OK;
}

cgl_status cgl_interaction_matrix(const cgl_body *target, const cgl_body *source,
                                  cgl_matrix *matrix) {
    if (matrix == NULL) return CGL_NULL_POINTER;
    matrix->status = fill_matrix(target, source, matrix);
    if (matrix->status != CGL_OK) {
        matrix->target_count = matrix->source_count = 0;
        for (int k = 0; k < MAX_COLUMNS; ++k) {
            fill(matrix->column[k], 6, 0);
            fill(matrix->bound[k], 2, UNBOUNDED);
        }
    }
    return matrix->status;
}

static cgl_status check_matrix(const cgl_matrix *matrix) {
    if (matrix == NULL) return CGL_NULL_POINTER;
    if (matrix->status != CGL_OK) return matrix->status;
    const cgl_status status = check_count(matrix->target_count);
    return status == CGL_OK ? check_count(matrix->source_count) : status;
}

cgl_status cgl_wrench_bound(const cgl_matrix *matrix, const cgl_amplitudes *target,
                            const cgl_amplitudes *source, cgl_real bound[2]) {
    if (bound == NULL) return CGL_NULL_POINTER;
    fill(bound, 2, UNBOUNDED);
    cgl_status status = check_matrix(matrix);
    if (status == CGL_OK) status = check_amplitudes(target, matrix->target_count);
    if (status == CGL_OK) status = check_amplitudes(source, matrix->source_count);
    if (status != CGL_OK) return status;

    fill(bound, 2, 0);
    for (int t = 0; t < matrix->target_count; ++t) {
        const cgl_real on_target = peak(target->sine[t], target->cosine[t]);
        for (int s = 0; s < matrix->source_count; ++s) {
            const cgl_real on_source = peak(source->sine[s], source->cosine[s]);
            const cgl_real *each = matrix->bound[s * matrix->target_count + t];
            /* A coil without current adds nothing, even to an infinite bound. */
            if (on_target == 0 || on_source == 0) continue;
            const cgl_real mean = on_target * on_source / 2 + 4 * SMALLEST;
            for (int half = 0; half < 2; ++half) bound[half] += each[half] * mean + 4 * SMALLEST;
        }
    }
    const int terms = matrix->target_count * matrix->source_count;
    for (int half = 0; half < 2; ++half) bound[half] *= 1 + REAL(terms) * EPSILON;
    return CGL_OK;
}

cgl_status cgl_coupling_of(const cgl_matrix *matrix, cgl_coupling *coupling) {
    if (coupling == NULL) return CGL_NULL_POINTER;
    if (clear_coupling(coupling, check_matrix(matrix)) != CGL_OK) return coupling->status;
    const int targets = coupling->target_count = matrix->target_count;
    coupling->source_count = matrix->source_count;
    for (int k = 0; k < targets * matrix->source_count; ++k) {
        const int t = k % targets, s = targets + k / targets;
        store_six(load_six(matrix->column[k]), coupling->form[t][s]);
        store_six(load_six(matrix->column[k]), coupling->form[s][t]);
    }
    return CGL_OK;
}
