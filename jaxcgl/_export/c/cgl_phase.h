/* Choosing the phase of a pair's currents, on which the mean wrench does not depend. */

/* Shift z's phase to come nearest to `other`, and return their product: `_rotate_toward`. */
static cgl_real rotate_toward(int coils, const currents *other, currents *z) {
    cgl_real cosine = 0, sine = 0;
    for (int i = 0; i < coils; ++i) {
        cosine += inner(z->at[i], other->at[i], 2);
        sine += z->at[i][1] * other->at[i][0] - z->at[i][0] * other->at[i][1];
    }
    const cgl_real overlap = SQRT(cosine * cosine + sine * sine);
    for (int i = 0; i < coils && overlap > 0; ++i)
        rotate(&z->at[i][0], &z->at[i][1], cosine / overlap, sine / overlap);
    return overlap;
}

static void reverse_time(int coils, currents *z) {
    for (int i = 0; i < coils; ++i) z->at[i][1] = -z->at[i][1];
}

/* The equivalent amplitudes that are nearest to `other`, unless that is zero. */
static void turn_toward(int coils, const currents *other, currents *z) {
    currents mirrored = *z;
    reverse_time(coils, &mirrored);
    if (rotate_toward(coils, other, &mirrored) > rotate_toward(coils, other, z)) *z = mirrored;
}

/* The norms of the force and of the torque that join two bodies' shared coils. */
static void joining_norms(const cgl_coupling *coupling, const cgl_real share[], squares norms[2]) {
    const int sources = coupling->source_count, targets = coupling->target_count;
    const squares none = {0, 0};
    norms[0] = norms[1] = none;
    for (int s = 0; s < sources; ++s)
        for (int t = 0; t < targets; ++t) {
            cgl_real entry[6];
            const cgl_real both = share[s] * share[sources + t];
            store_six(add_times(no_wrench, coupling->form[targets + s][t], both), entry);
            add_squares(&norms[0], entry, 3);
            add_squares(&norms[1], entry + 3, 3);
        }
}

static six balanced(six w, const squares norms[2]) {
    const six scaled = {over(w.force, norms[0].scale > 0 ? root_of(norms[0]) : 1),
                        over(w.torque, norms[1].scale > 0 ? root_of(norms[1]) : 1)};
    return scaled;
}

/* The equivalent amplitudes that change least with pose and wrench: `fix_phase`. */
static void fix_phase(const cgl_coupling *coupling, const cgl_real share[],
                      const cgl_real wanted[6], currents *z) {
    const int sources = coupling->source_count, targets = coupling->target_count;
    squares norms[2];
    joining_norms(coupling, share, norms);
    const six goal = balanced(load_six(wanted), norms);
    cgl_real handedness = 0;
    for (int t = 0; t < targets; ++t) {
        six sine = no_wrench, cosine = no_wrench;
        for (int s = 0; s < sources; ++s) {
            const cgl_real both = share[s] * share[sources + t];
            sine = add_times(sine, coupling->form[targets + s][t], both * z->at[s][0]);
            cosine = add_times(cosine, coupling->form[targets + s][t], both * z->at[s][1]);
        }
        sine = balanced(sine, norms);
        cosine = balanced(cosine, norms);
        const vector mixed = plus(cross(sine.force, cosine.torque), cross(sine.torque, cosine.force));
        handedness += dot(mixed, goal.force) + dot(cross(sine.force, cosine.force), goal.torque);
    }
    /* Exactly symmetric poses have no handedness, and must not flip with rounding. */
    if (handedness < REAL(-1e-4) * peak(length(goal.force), length(goal.torque)))
        reverse_time(sources + targets, z);
    currents pattern;
    generic_pattern(sources + targets, &pattern);
    rotate_toward(sources + targets, &pattern, z);
}
