/* One body's amplitudes, given the other's: `allocate`. */

/* The mean wrench for a unit sine and a unit cosine in each coil, in turn. */
typedef struct {
    int unknowns;
    cgl_real row[6][BOTH_COILS];
} responses;

static void respond(const cgl_matrix *matrix, int side, const cgl_amplitudes *given,
                    responses *response) {
    const int from_source = side == CGL_SOURCE_GIVEN, columns = matrix->target_count;
    const int known = from_source ? matrix->source_count : columns;
    const int sought = from_source ? columns : matrix->source_count;
    response->unknowns = 2 * sought;
    for (int i = 0; i < 6; ++i)
        for (int j = 0; j < sought; ++j) {
            cgl_real sine = 0, cosine = 0;
            for (int k = 0; k < known; ++k) {
                const cgl_real entry =
                    matrix->column[from_source ? k * columns + j : j * columns + k][i];
                sine += entry * given->sine[k];
                cosine += entry * given->cosine[k];
            }
            response->row[i][2 * j] = sine / 2;
            response->row[i][2 * j + 1] = cosine / 2;
        }
}

/* The least x that comes closest, with torques divided by `arm`. */
static void least_squares(const responses *response, const cgl_real wrench[6],
                          cgl_real damping, cgl_real arm, cgl_real x[BOTH_COILS]) {
    responses basis = *response;
    equations e;
    cgl_real y[6];
    const int n = e.unknowns = response->unknowns;
    for (int i = 0; i < 6; ++i) e.row[i] = basis.row[i];
    weigh(&e, arm);
    factorise(&e, damping > NOISE ? EPSILON : NOISE);
    coordinates(&e, wrench, damping, y);
    /* An overflow must not pass for a solution of zero. */
    fill(x, n, is_finite(e.size) ? 0 : UNBOUNDED);
    for (int r = 0; r < e.rank; ++r)
        for (int j = 0; j < n; ++j) x[j] += y[r] * e.row[r][j];
}

static void achieve(const responses *response, const cgl_real *x, cgl_real wrench[6]) {
    for (int i = 0; i < 6; ++i) wrench[i] = inner(response->row[i], x, response->unknowns);
}

static cgl_real matrix_length(const cgl_matrix *matrix) {
    squares force = {0, 0}, torque = {0, 0};
    for (int k = 0; k < matrix->source_count * matrix->target_count; ++k) {
        add_squares(&force, matrix->column[k], 3);
        add_squares(&torque, matrix->column[k] + 3, 3);
    }
    return natural_length(force, torque);
}

static cgl_status check_request(const cgl_matrix *matrix, const cgl_real wrench[6],
                                const cgl_amplitudes *given, const cgl_settings *settings) {
    cgl_status status = check_matrix(matrix);
    if (status != CGL_OK) return status;
    if (wrench == NULL || settings == NULL) return CGL_NULL_POINTER;
    if (!(all_finite(wrench, 6) && ABS(settings->limit) <= UNBOUNDED)) return CGL_NOT_FINITE;
    status = check_weighing(settings->damping, settings->length);
    if (status != CGL_OK) return status;
    if (settings->limit < 0) return CGL_BAD_SETTING;
    if (settings->side == CGL_SOURCE_GIVEN) return check_amplitudes(given, matrix->source_count);
    if (settings->side == CGL_TARGET_GIVEN) return check_amplitudes(given, matrix->target_count);
    return CGL_BAD_SETTING;
}

static cgl_status allocate(const cgl_matrix *matrix, const cgl_real wrench[6],
                           const cgl_amplitudes *given, const cgl_settings *settings,
                           cgl_allocation *result) {
    responses response;
    cgl_real x[BOTH_COILS], highest = 0;
    respond(matrix, settings->side, given, &response);
    const int n = response.unknowns;

    const cgl_real arm = settings->length > 0 ? settings->length : matrix_length(matrix);
    least_squares(&response, wrench, settings->damping, arm, x);
    if (settings->length == 0 && is_extreme(arm)) {
        achieve(&response, x, result->wrench);
        if (!(relative_miss(result->wrench, wrench, arm) <= REAL(1e-3)))
            least_squares(&response, wrench, settings->damping, 1, x);
    }

    for (int j = 0; j < n; j += 2) highest = larger(highest, peak(x[j], x[j + 1]));
    if (!all_finite(x, n) || !is_finite(highest)) return CGL_NOT_FINITE;
    result->saturated = highest > settings->limit;
    if (result->saturated) {
        /* A few roundings short, so that no peak reads above the limit. */
        const cgl_real limit = larger(settings->limit * (1 - 8 * EPSILON) - SMALLEST, 0);
        for (int j = 0; j < n; ++j) x[j] = x[j] / highest * limit;
    }
    for (int j = 0; j < n; j += 2) {
        result->amplitudes.sine[j / 2] = x[j];
        result->amplitudes.cosine[j / 2] = x[j + 1];
    }
    achieve(&response, x, result->wrench);
    return all_finite(result->wrench, 6) ? CGL_OK : CGL_NOT_FINITE;
}

cgl_status cgl_allocate(const cgl_matrix *matrix, const cgl_real wrench[6],
                        const cgl_amplitudes *given, const cgl_settings *settings,
                        cgl_allocation *result) {
    static const cgl_allocation off = {{{0}, {0}}, {0}, 0};
    cgl_allocation found = off;
    if (result == NULL) return CGL_NULL_POINTER;
    cgl_status status = check_request(matrix, wrench, given, settings);
    if (status == CGL_OK) status = allocate(matrix, wrench, given, settings, &found);
    *result = status == CGL_OK ? found : off;
    return status;
}
