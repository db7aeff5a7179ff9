/* Checking a coupling and currents, and what they make together. */

static cgl_status check_count(int count) {
    if (count < 1) return CGL_NO_COILS;
    return count > CGL_MAX_COILS ? CGL_TOO_MANY_COILS : CGL_OK;
}

static cgl_status check_amplitudes(const cgl_amplitudes *amplitudes, int count) {
    if (amplitudes == NULL) return CGL_NULL_POINTER;
    const int ok = all_finite(amplitudes->sine, count) && all_finite(amplitudes->cosine, count);
    return ok ? CGL_OK : CGL_NOT_FINITE;
}

/* Zero only for a coil without current, even where tiny products flush to zero. */
static cgl_real peak(cgl_real sine, cgl_real cosine) {
    const vector v = {sine, cosine, 0};
    return largest(v) == 0 ? 0 : length(v) + 2 * SMALLEST;
}

static cgl_status clear_coupling(cgl_coupling *coupling, cgl_status status) {
    coupling->target_count = coupling->source_count = coupling->has_iron = 0;
    for (int i = 0; i < CGL_TERMS; ++i)
        for (int j = 0; j < CGL_TERMS; ++j) fill(coupling->form[i][j], 6, 0);
    for (int k = 0; k < CGL_SECTIONS; ++k) fill(coupling->core_load[k], CGL_TERMS, 0);
    return coupling->status = status;
}

static cgl_status check_coupling(const cgl_coupling *coupling) {
    if (coupling == NULL) return CGL_NULL_POINTER;
    if (coupling->status != CGL_OK) return coupling->status;
    cgl_status status = check_count(coupling->target_count);
    if (status == CGL_OK) status = check_count(coupling->source_count);
    if (status != CGL_OK) return status;
    const int terms = coupling->target_count + coupling->source_count + 1;
    for (int i = 0; i < terms; ++i)
        for (int j = 0; j < terms; ++j)
            if (!all_finite(coupling->form[i][j], 6)) return CGL_NOT_FINITE;
    return CGL_OK;
}

/* Both bodies' amplitudes: a row for each coil, the source's first, of a sine and a cosine. */
typedef struct { cgl_real at[BOTH_COILS][2]; } currents;

/* The coupling's term for such a row. */
static int term_of(const cgl_coupling *coupling, int row) {
    const int sources = coupling->source_count;
    return row < sources ? coupling->target_count + row : row - sources;
}

/* `mean_wrench`, but for the constant wrench of magnets. */
static void alternating_wrench(const cgl_coupling *coupling, const currents *z,
                               cgl_real wrench[6]) {
    const int coils = coupling->target_count + coupling->source_count;
    six sum = no_wrench;
    for (int i = 0; i < coils; ++i)
        for (int j = 0; j < coils; ++j)
            sum = add_times(sum, coupling->form[term_of(coupling, i)][term_of(coupling, j)],
                            inner(z->at[i], z->at[j], 2) / 4);
    store_six(sum, wrench);
}

/* Whether any core passes its saturation during the cycle: `core_peak`. */
static int saturates_a_core(const cgl_coupling *coupling, const currents *z) {
    const int coils = coupling->target_count + coupling->source_count;
    int ok = 1;
    for (int k = 0; k < CGL_SECTIONS; ++k) {
        const cgl_real *per_ampere = coupling->core_load[k];
        cgl_real sine = 0, cosine = 0;
        for (int i = 0; i < coils; ++i) {
            sine += per_ampere[term_of(coupling, i)] * z->at[i][0];
            cosine += per_ampere[term_of(coupling, i)] * z->at[i][1];
        }
        ok &= SQRT(sine * sine + cosine * cosine) + ABS(per_ampere[coils]) <= 1;
    }
    return !ok;
}

static cgl_status check_weighing(cgl_real damping, cgl_real arm) {
    if (!(is_finite(damping) && is_finite(arm))) return CGL_NOT_FINITE;
    /* A larger damping could overflow. */
    return damping < 0 || damping > 1 / EPSILON || arm < 0 ? CGL_BAD_SETTING : CGL_OK;
}
