/* The geometry vector of a pair of coils, and its proven bound. */

/* Two coils in one frame. Their axes are unit vectors. */
typedef struct {
    const pairing *sizes;
    cgl_real target_radius, source_radius;
    vector offset, target_axis, source_axis;
    cgl_real magnitudes; /* Of all the positions that `offset` was made from, summed. */
} pair;

/* The geometry vector, and what its bounds are made of. From `s` on, lengths are in units
 * of `distance`, and forces in units of `strength`. */
typedef struct {
    vector force, torque;
    cgl_real distance, strength;
    cgl_real s;      /* The summed reach. */
    cgl_real gap;    /* Between the windings, along the line of centres. */
    cgl_real rim[2]; /* How far each winding's inner edge reaches along that line. */
    cgl_real size;   /* Of the force stacked with the torque. */
    cgl_real error;  /* The proven bound on the error of either. */
} estimate;

/* How far the true force and torque can be from those of the pair: `Drift`. */
typedef struct { cgl_real force, torque, per_arm; } drift;

static cgl_status check_coil(const cgl_coil *coil, const cgl_section *section) {
    if (section != NULL && !(is_finite(section->width) && is_finite(section->height)))
        return CGL_NOT_FINITE;
    if (!(is_finite(coil->radius) && is_finite(coil->turns) &&
          all_finite(coil->center, 3) && all_finite(coil->axis, 3)))
        return CGL_NOT_FINITE;
    if (coil->radius < SHORTEST || coil->turns < SHORTEST) return CGL_BAD_COIL;
    return largest(load(coil->axis)) < SHORTEST ? CGL_ZERO_AXIS : CGL_OK;
}

static inline int is_near(cgl_real size, cgl_real wanted, cgl_real slack, cgl_real sum) {
    return (wanted - slack) * sum <= size && size <= (wanted + slack) * sum;
}

static int fits(const cgl_coil *coil, const cgl_section *section, const shape *learned,
                cgl_real sum) {
    const cgl_real slack = SIZE_TOLERANCE * learned->radius;
    return is_near(coil->radius, learned->radius, slack, sum) &&
           (section == NULL || (is_near(section->width, learned->width, slack, sum) &&
                                is_near(section->height, learned->height, slack, sum)));
}

/* Set the pair's sizes, from the first pairing that they fit: `locate`. */
static cgl_status locate(const cgl_coil *target, const cgl_section *target_section,
                         const cgl_coil *source, const cgl_section *source_section,
                         pair *coils) {
    const cgl_real sum = target->radius + source->radius;
    const int stated = target_section != NULL && source_section != NULL;
    coils->target_radius = target->radius;
    coils->source_radius = source->radius;
    for (int i = 0; i < PAIRINGS; ++i) {
        const pairing *p = coils->sizes = &pairings[i];
        const int meant = stated || p->scale == ANY_SCALE ||
                          ABS(sum - p->scale) <= SIZE_TOLERANCE * p->scale;
        if (meant && fits(target, target_section, &p->target, sum) &&
            fits(source, source_section, &p->source, sum))
            return CGL_OK;
    }
    return CGL_OTHER_SHAPE;
}

static int within(const cgl_real range[2], cgl_real separation) {
    return range[0] <= separation && separation <= range[1];
}

/* The proven error of a scaled wrench of this size: `Shells`. */
static cgl_real proven_error(const shell *table, cgl_real s, cgl_real size) {
    for (int left = SHELLS; left > 1; left -= left / 2)
        if (table[left / 2].edge <= s) table += left / 2;
    if (table->relative < 1) {
        const cgl_real error = size * table->relative / (1 - table->relative);
        if (error < table->absolute) return error;
    }
    return table->absolute;
}

/* How far a winding reaches along e, and in `rim` how far its inner edge does. */
static cgl_real extent(const shape *coil, vector axis, vector e, cgl_real separation,
                       cgl_real *rim) {
    const vector across = cross(axis, e);
    const cgl_real sine = SQRT(dot(across, across)), cosine = ABS(dot(axis, e));
    *rim = (coil->radius - coil->width / 2) * sine / separation;
    return ((coil->radius + coil->width / 2) * sine + coil->height / 2 * cosine) / separation;
}

/* Whether the positions' rounding could move the result by 1%: `needed_gap`. */
static int too_coarse(const pair *coils, cgl_real gap) {
    const cgl_real big = larger(coils->target_radius, coils->source_radius);
    const cgl_real small = coils->target_radius + coils->source_radius - big;
    const cgl_real rounding = ROUNDOFF * coils->magnitudes;
    const cgl_real needed = larger(100 * rounding, 500 * rounding - small);
    return needed > gap && needed > 160 * EPSILON * big;
}

/* `Learned.evaluate`, and the certificate's entry for the pose. */
static cgl_status evaluate(const pair *coils, estimate *g) {
    const pairing *sizes = coils->sizes;
    const part *p = &parts[sizes->part];
    if (largest(coils->offset) == 0) return CGL_OUT_OF_RANGE;
    const vector e = direction(coils->offset);
    const vector target = coils->target_axis, source = coils->source_axis;
    const cgl_real distance = g->distance = dot(coils->offset, e);
    const cgl_real separation = distance / (coils->target_radius + coils->source_radius);
    if (!within(p->learned, separation) || !is_finite(separation)) return CGL_OUT_OF_RANGE;
    g->gap = 1 - extent(&sizes->target, target, e, separation, &g->rim[0]) -
             extent(&sizes->source, source, e, separation, &g->rim[1]);
    if (too_coarse(coils, g->gap * distance)) return CGL_FAR_FROM_ORIGIN;

    const int swapped = sizes->swapped;
    const cgl_real s = g->s = p->contact / separation, u = dot(target, e), v = dot(source, e);
    const potential m = network(sizes->part, s, swapped ? v : u, swapped ? u : v,
                                dot(target, source));
    const cgl_real du = swapped ? m.dv : m.du, dv = swapped ? m.du : m.dv;
    const vector force = minus(plus(times(target, du), times(source, dv)),
                               times(e, m.radial + u * du + v * dv));
    const vector torque = cross(target, plus(times(e, du), times(source, m.dw)));

    const cgl_real a = coils->target_radius / distance, b = coils->source_radius / distance;
    g->strength = p->areas * (a * a) * (b * b);
    g->force = times(force, g->strength);
    g->torque = times(torque, g->strength * distance);
    g->size = SQRT(dot(force, force) + dot(torque, torque));
    g->error = within(p->certified, separation) ? proven_error(shells[sizes->part], s, g->size)
                                                : UNBOUNDED;
    return is_finite(g->size * (g->strength * distance)) ? CGL_OK : CGL_NOT_FINITE;
}

/* Bounds on the errors of the force, and of the torque about a point `arm` times the
 * distance from the target's centre: `pair_bound`. */
static void bound_errors(const estimate *g, drift moved, cgl_real arm, cgl_real bound[2]) {
    const cgl_real force = g->error + moved.force;
    const cgl_real torque = g->error + moved.torque + arm * (force + moved.per_arm);
    const cgl_real scale = g->strength * REAL(1.0001); /* For these lines' own rounding. */
    const cgl_real size = g->size + 2 * (moved.force + moved.torque);
    const cgl_real underflow = 64 * SMALLEST * (size + 2 * g->error + 1);
    bound[0] = force * scale + underflow;
    bound[1] = (torque * scale + underflow * (1 + arm)) * g->distance + underflow;
    if (!all_finite(bound, 2)) fill(bound, 2, UNBOUNDED);
}

cgl_status cgl_evaluate(const cgl_coil *target, const cgl_section *target_section,
                        const cgl_coil *source, const cgl_section *source_section,
                        cgl_real g[6], cgl_real bound[2]) {
    const drift unmoved = {0, 0, 0};
    pair coils;
    estimate found;
    if (g != NULL) fill(g, 6, 0);
    if (bound != NULL) fill(bound, 2, UNBOUNDED);
    if (target == NULL || source == NULL || g == NULL || bound == NULL)
        return CGL_NULL_POINTER;
    cgl_status status = check_coil(target, target_section);
    if (status == CGL_OK) status = check_coil(source, source_section);
    if (status == CGL_OK)
        status = locate(target, target_section, source, source_section, &coils);
    if (status != CGL_OK) return status;

    coils.offset = minus(load(target->center), load(source->center));
    coils.magnitudes = largest(load(target->center)) + largest(load(source->center));
    coils.target_axis = direction(load(target->axis));
    coils.source_axis = direction(load(source->axis));
    status = evaluate(&coils, &found);
    if (status != CGL_OK) return status;
    store(found.force, g);
    store(found.torque, g + 3);
    bound_errors(&found, unmoved, 0, bound);
    return CGL_OK;
}

cgl_status cgl_geometry_vector(const cgl_coil *target, const cgl_coil *source,
                               cgl_real g[6]) {
    cgl_real bound[2];
    return cgl_evaluate(target, NULL, source, NULL, g, bound);
}

cgl_status cgl_bound(const cgl_coil *target, const cgl_coil *source, cgl_real bound[2]) {
    cgl_real g[6];
    return cgl_evaluate(target, NULL, source, NULL, g, bound);
}
