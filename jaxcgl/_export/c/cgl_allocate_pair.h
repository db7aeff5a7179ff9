/* Both bodies' amplitudes, at the least power: `allocate_pair`. */

/* These are explained in `weak_coils`. */
#define WEAK REAL(0.2)
#define DEAD REAL(1e-9)
#define STRAIGHT REAL(1e-3)

/* What is asked for. Each array has a row for each coil, the source's first. */
typedef struct {
    const cgl_coupling *coupling;
    int coils, sources;
    cgl_real wanted[6]; /* Less the magnets' wrench. */
    cgl_real damping, arm;
    cgl_real limit[BOTH_COILS];
    currents last;
} request;

/* Amplitudes within the limits, and their misses before and after they were scaled. */
typedef struct {
    currents z;
    cgl_real bend, miss;
    int saturated;
} attempt;

/* The length by which torques are divided, for coils of these shares. */
static cgl_real arm_for(const request *r, const cgl_real share[]) {
    squares norms[2];
    if (r->arm > 0) return r->arm;
    joining_norms(r->coupling, share, norms);
    const cgl_real natural = natural_length(norms[0], norms[1]);
    return is_extreme(natural) ? 1 : natural;
}

/* The iron's wrench counts as the products that would make the same wrench. */
static void add_iron(const request *r, const cgl_real share[], const equations *e, problem *p) {
    cgl_real per_axis[6][6];
    for (int k = 0; k < 6; ++k) {
        cgl_real along[6] = {0};
        along[k] = 1;
        coordinates(e, along, r->damping, per_axis[k]);
    }
    for (int i = 0; i < r->coils; ++i)
        for (int j = 0; j < r->coils; ++j) {
            if ((i < r->sources) != (j < r->sources)) continue;
            const cgl_real *own = r->coupling->form[term_of(r->coupling, i)][term_of(r->coupling, j)];
            six sum = no_wrench;
            for (int k = 0; k < 6; ++k)
                sum = add_times(sum, per_axis[k], own[k] * share[i] * share[j] / 2);
            store_six(sum, p->form[i][j]);
        }
}

/* Pose the search as `both_bodies` does, and return the size of the least products. */
static cgl_real pose(const request *r, const cgl_real share[], problem *p) {
    const int sources = r->sources, targets = r->coils - sources;
    cgl_real storage[6][MAX_COLUMNS];
    equations e;
    e.unknowns = sources * targets;
    for (int k = 0; k < 6; ++k) {
        e.row[k] = storage[k];
        for (int s = 0; s < sources; ++s)
            for (int t = 0; t < targets; ++t)
                storage[k][s * targets + t] =
                    r->coupling->form[targets + s][t][k] * share[s] * share[sources + t] / 2;
    }
    weigh(&e, arm_for(r, share));
    factorise(&e, 30 * NOISE);

    p->coils = r->coils;
    p->sources = sources;
    p->has_iron = r->coupling->has_iron;
    for (int i = 0; i < r->coils; ++i)
        for (int j = 0; j < r->coils; ++j) fill(p->form[i][j], 6, 0);
    for (int k = 0; k < e.rank; ++k)
        for (int s = 0; s < sources; ++s)
            for (int t = 0; t < targets; ++t)
                p->form[s][sources + t][k] = p->form[sources + t][s][k] = e.row[k][s * targets + t];
    if (p->has_iron) add_iron(r, share, &e, p);
    coordinates(&e, r->wanted, r->damping, p->wanted);
    squares total = {0, 0};
    add_squares(&total, p->wanted, 6);
    for (int k = 0; k < 6 && total.scale > 0; ++k) p->wanted[k] /= root_of(total);
    /* An overflow must not pass for a solution of zero. */
    return is_finite(e.size) ? root_of(total) : UNBOUNDED;
}

static cgl_real miss_of(const request *r, const currents *z) {
    cgl_real made[6], whole[BOTH_COILS];
    fill(whole, BOTH_COILS, 1);
    alternating_wrench(r->coupling, z, made);
    return relative_miss(made, r->wanted, arm_for(r, whole));
}

/* The search with each coil's column multiplied by its share, and so its current. */
static void attempt_with(const request *r, const cgl_real share[], attempt *a) {
    problem p;
    currents last = r->last, *z = &a->z;
    cgl_real scale[BOTH_COILS], factor = 1;
    const cgl_real size = pose(r, share, &p), root = SQRT(size);
    for (int i = 0; i < r->coils; ++i) {
        const cgl_real room = share[i] > 0 && root > 0 ? r->limit[i] / share[i] / root : UNBOUNDED;
        scale[i] = 1 / larger(room * room, REAL(1e-8));
        for (int c = 0; c < 2; ++c) last.at[i][c] = share[i] > 0 ? last.at[i][c] / share[i] : 0;
    }
    const cgl_real norm = norm_of_rows(&last, 0, r->coils);
    if (norm > 0) scale_bodies(&p, &last, 1 / norm, 1 / norm);
    *z = last;
    least_power(&p, continued_start(&p, z), scale, z);
    fix_phase(r->coupling, share, r->wanted, z);
    turn_toward(r->coils, &last, z);

    for (int i = 0; i < r->coils; ++i) {
        for (int c = 0; c < 2; ++c) z->at[i][c] *= root * share[i];
        const cgl_real highest = peak(z->at[i][0], z->at[i][1]);
        /* A few roundings short, so that no peak reads above the limit. */
        if (highest > r->limit[i] * (1 - 2 * EPSILON))
            factor = smaller(factor, larger(r->limit[i] * (1 - 8 * EPSILON) - SMALLEST, 0) / highest);
    }
    a->bend = miss_of(r, z);
    scale_bodies(&p, z, factor, factor);
    a->miss = factor < 1 ? miss_of(r, z) : a->bend;
    a->saturated = factor < 1;
}

/* Each coil's limit, over the largest in its body. */
static void strengths_of(const request *r, cgl_real strength[]) {
    for (int i = 0; i < r->coils; ++i) {
        cgl_real most = 0;
        for (int j = 0; j < r->coils; ++j)
            if ((i < r->sources) == (j < r->sources)) most = larger(most, r->limit[j]);
        strength[i] = r->limit[i] == most ? 1 : r->limit[i] / most;
    }
}

/* `best_attempt`: leave out ever more of the weakest coils, until the wrench is met. Each
 * set is tried with equal shares, and then with shares as the limits. */
static void best_attempt(const request *r, attempt *best) {
    cgl_real strength[BOTH_COILS], share[BOTH_COILS], cut = DEAD;
    strengths_of(r, strength);
    for (int k = 0; k < 2 * r->coils; ++k) {
        cgl_real weakest = 1, least_share = 1;
        for (int i = 0; i < r->coils; ++i) {
            if (strength[i] > cut) weakest = smaller(weakest, strength[i]);
            share[i] = strength[i] > cut ? (k % 2 ? strength[i] : 1) : 0;
            least_share = smaller(least_share, share[i]);
        }
        if (k % 2 && weakest == 1) return;
        attempt next;
        attempt_with(r, share, &next);
        const int bent = least_share < 1 && next.bend > STRAIGHT + 10 * r->damping;
        next.saturated |= bent;
        if (k == 0 || (next.miss < best->miss && (cut < WEAK || !bent))) *best = next;
        if (!best->saturated) return;
        if (k % 2) cut = weakest;
    }
}

static cgl_status read_request(const cgl_coupling *coupling, const cgl_real wrench[6],
                               const cgl_pair_settings *settings,
                               const cgl_pair_allocation *previous, request *r) {
    static const currents off = {{{0}}};
    cgl_status status = check_coupling(coupling);
    if (status != CGL_OK) return status;
    if (wrench == NULL || settings == NULL) return CGL_NULL_POINTER;
    if (!all_finite(wrench, 6)) return CGL_NOT_FINITE;
    status = check_weighing(settings->damping, settings->length);
    if (status == CGL_OK && previous != NULL)
        status = check_amplitudes(&previous->target, coupling->target_count);
    if (status == CGL_OK && previous != NULL)
        status = check_amplitudes(&previous->source, coupling->source_count);
    if (status != CGL_OK) return status;

    const int sources = r->sources = coupling->source_count;
    const int coils = r->coils = sources + coupling->target_count;
    r->coupling = coupling;
    r->damping = settings->damping;
    r->arm = settings->length;
    r->last = off;
    store_six(add_times(load_six(wrench), coupling->form[coils][coils], REAL(-0.5)), r->wanted);
    for (int i = 0; i < coils; ++i) {
        const int k = i < sources ? i : i - sources;
        r->limit[i] = i < sources ? settings->source_limit[k] : settings->target_limit[k];
        if (!(r->limit[i] >= 0)) return r->limit[i] < 0 ? CGL_BAD_SETTING : CGL_NOT_FINITE;
        if (previous == NULL) continue;
        const cgl_amplitudes *body = i < sources ? &previous->source : &previous->target;
        r->last.at[i][0] = body->sine[k];
        r->last.at[i][1] = body->cosine[k];
    }
    return CGL_OK;
}

static cgl_status allocate_pair(const request *r, cgl_pair_allocation *result) {
    attempt best;
    best_attempt(r, &best);
    for (int i = 0; i < r->coils; ++i) {
        cgl_amplitudes *body = i < r->sources ? &result->source : &result->target;
        const int k = i < r->sources ? i : i - r->sources;
        if (!all_finite(best.z.at[i], 2)) return CGL_NOT_FINITE;
        body->sine[k] = best.z.at[i][0];
        body->cosine[k] = best.z.at[i][1];
    }
    alternating_wrench(r->coupling, &best.z, result->wrench);
    const cgl_real *magnets = r->coupling->form[r->coils][r->coils];
    store_six(add_times(load_six(result->wrench), magnets, REAL(0.5)), result->wrench);
    result->saturated = best.saturated;
    if (!all_finite(result->wrench, 6)) return CGL_NOT_FINITE;
    return saturates_a_core(r->coupling, &best.z) ? CGL_CORE_SATURATES : CGL_OK;
}

cgl_status cgl_allocate_pair(const cgl_coupling *coupling, const cgl_real wrench[6],
                             const cgl_pair_settings *settings,
                             const cgl_pair_allocation *previous, cgl_pair_allocation *result) {
    static const cgl_pair_allocation off = {{{0}, {0}}, {{0}, {0}}, {0}, 0};
    request r;
    if (result == NULL) return CGL_NULL_POINTER;
    cgl_status status = read_request(coupling, wrench, settings, previous, &r);
    *result = off;
    if (status == CGL_OK) status = allocate_pair(&r, result);
    if (status != CGL_OK) *result = off;
    return status;
}
