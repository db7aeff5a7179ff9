/* The least currents in two bodies that make a wrench: `least_power`, which explains the
 * method and its constants. */

#define DESCENTS 14
#define CORRECTIONS 10
#define STRIDE REAL(0.7)
#define LEAST_WEIGHT REAL(1e-3)
#define AIM REAL(0.96)
#define BEST_RELIEF REAL(0.65)
#define PACE 2
#define TINY REAL(1e-12)
#define ROUNDING (30 * EPSILON)

/* The sum over rows i and j of form[i][j] * (z[i] . z[j]) / 2 is to be `wanted`. */
typedef struct {
    int coils, sources, has_iron;
    cgl_real form[BOTH_COILS][BOTH_COILS][6], wanted[6];
} problem;

/* The slope of the wrench in each amplitude, and the wrench. */
typedef struct { cgl_real slope[BOTH_COILS][2][6], made[6]; } linearised;

static void linearise(const problem *p, const currents *z, linearised *at) {
    six made = no_wrench;
    for (int i = 0; i < p->coils; ++i) {
        six sine = no_wrench, cosine = no_wrench;
        for (int j = 0; j < p->coils; ++j) {
            sine = add_times(sine, p->form[i][j], z->at[j][0]);
            cosine = add_times(cosine, p->form[i][j], z->at[j][1]);
        }
        store_six(sine, at->slope[i][0]);
        store_six(cosine, at->slope[i][1]);
        made = add_times(made, at->slope[i][0], z->at[i][0] / 2);
        made = add_times(made, at->slope[i][1], z->at[i][1] / 2);
    }
    store_six(made, at->made);
}

/* The norm of what z makes, less `share` times the wanted wrench. */
static cgl_real distance_from(const problem *p, const currents *z, cgl_real share) {
    linearised at;
    linearise(p, z, &at);
    store_six(add_times(load_six(at.made), p->wanted, -share), at.made);
    return SQRT(inner(at.made, at.made, 6));
}

static cgl_real norm_of_rows(const currents *z, int first, int end) {
    squares total = {0, 0};
    for (int i = first; i < end; ++i) add_squares(&total, z->at[i], 2);
    return root_of(total);
}

/* Multiply the source's amplitudes by one factor, and the target's by another. */
static void scale_bodies(const problem *p, currents *z, cgl_real source, cgl_real target) {
    for (int i = 0; i < p->coils; ++i)
        for (int c = 0; c < 2; ++c) z->at[i][c] *= i < p->sources ? source : target;
}

/* Fixed amplitudes that share no symmetry with any body: `generic_pattern`. */
static void generic_pattern(int coils, currents *z) {
    /* The cosines and sines of 0.1 and of 2.4. */
    cgl_real x = REAL(0.9950041652780258), y = REAL(0.09983341664682815);
    for (int i = 0; i < coils; ++i) {
        z->at[i][0] = x / REAL(1 + i);
        z->at[i][1] = y / REAL(2 + 2 * i);
        rotate(&x, &y, REAL(-0.7373937155412454), REAL(0.675463180551151));
    }
}

/* Jacobi's method. The diagonal of `a` becomes the eigenvalues, and row k of `vectors` the
 * eigenvector of the k-th. */
static void diagonalise(int n, cgl_real a[][BOTH_COILS], cgl_real vectors[][BOTH_COILS]) {
    for (int i = 0; i < n; ++i)
        for (int j = 0; j < n; ++j) vectors[i][j] = REAL(i == j);
    for (int sweep = 0; sweep < 4 + n / 2; ++sweep)
        for (int i = 1; i < n; ++i)
            for (int j = 0; j < i; ++j) {
                if (ABS(a[i][j]) < EPSILON / 16) continue;
                const cgl_real x = (a[i][i] - a[j][j]) / 2, r = SQRT(x * x + a[i][j] * a[i][j]);
                const cgl_real tangent = a[i][j] / (x < 0 ? x - r : x + r);
                const cgl_real cosine = 1 / SQRT(1 + tangent * tangent), sine = tangent * cosine;
                for (int k = 0; k < n; ++k) {
                    rotate(&a[i][k], &a[j][k], cosine, sine);
                    rotate(&vectors[i][k], &vectors[j][k], cosine, sine);
                }
                for (int k = 0; k < n; ++k) rotate(&a[k][i], &a[k][j], cosine, sine);
            }
}

/* `fresh_start` */
static void fresh_start(const problem *p, currents *z) {
    cgl_real a[BOTH_COILS][BOTH_COILS], vectors[BOTH_COILS][BOTH_COILS];
    generic_pattern(p->coils, z);
    for (int i = 0; i < p->coils; ++i)
        for (int j = 0; j < p->coils; ++j)
            a[i][j] = inner(p->wanted, p->form[i][j], 6) +
                      REAL(0.03) * (inner(z->at[i], z->at[j], 2) + (i == j ? z->at[i][0] : 0));
    diagonalise(p->coils, a, vectors);
    for (int c = 1; c >= 0; --c) {
        int top = 0;
        for (int k = 0; k < p->coils; ++k) top = a[k][k] > a[top][top] ? k : top;
        const cgl_real size = SQRT(2 * SQRT(a[top][top] * a[top][top] + REAL(0.01)));
        for (int i = 0; i < p->coils; ++i) z->at[i][c] = size * vectors[top][i];
        a[top][top] = -LARGEST;
    }
}

/* `continued_start`, from amplitudes of norm one or zero. Returns the pace. */
static cgl_real continued_start(const problem *p, currents *z) {
    const cgl_real size = distance_from(p, z, 0);
    const cgl_real source = norm_of_rows(z, 0, p->sources);
    const cgl_real target = norm_of_rows(z, p->sources, p->coils);
    if (!(size > REAL(1e-3) && source > 0 && target > 0)) {
        fresh_start(p, z);
        return 1;
    }
    scale_bodies(p, z, SQRT(target / source / size), SQRT(source / target / size));
    const cgl_real pace = smaller(PACE * distance_from(p, z, 1) + REAL(1e-3), 1);
    currents pattern;
    generic_pattern(p->coils, &pattern);
    for (int i = 0; i < p->coils; ++i)
        for (int c = 0; c < 2; ++c) z->at[i][c] += pace / 10 * pattern.at[i][c];
    return pace;
}

/* x to the power STRIDE, by a root for each binary digit of that, so without pow. */
static cgl_real to_the_stride(cgl_real x) {
    cgl_real product = 1, left = STRIDE;
    for (cgl_real digit = REAL(0.5); digit > EPSILON; digit /= 2) {
        x = SQRT(x);
        if (left < digit) continue;
        product *= x;
        left -= digit;
    }
    return product;
}

/* Solve a positive definite system by Gaussian elimination, in place. */
static void solve_six(cgl_real a[6][6], cgl_real x[6]) {
    for (int k = 0; k < 6; ++k) {
        a[k][k] = larger(a[k][k], ROUNDING / 2); /* Rounding must not undo the ridge. */
        for (int i = k + 1; i < 6; ++i) {
            const cgl_real factor = -a[k][i] / a[k][k];
            store_six(add_times(load_six(a[i]), a[k], factor), a[i]);
            x[i] += factor * x[k];
        }
    }
    for (int k = 5; k >= 0; --k) x[k] = (x[k] - inner(a[k] + k + 1, x + k + 1, 5 - k)) / a[k][k];
}

/* Shrink z by the stride, and add the least change that then meets the linearised wrench.
 * A coil's `ease` is the inverse of its weight. */
static void step(const problem *p, cgl_real stride, const cgl_real ease[], currents *z) {
    linearised at;
    cgl_real normal[6][6], x[6], easiest = 1;
    linearise(p, z, &at);
    store_six(add_times(load_six(p->wanted), at.made, -1), x);
    for (int i = 0; i < p->coils; ++i) easiest = larger(easiest, ease[i]);
    const cgl_real ridge = REAL(0.3) * inner(x, x, 6) + REAL(1e-3) * stride + ROUNDING * easiest;
    for (int k = 0; k < 6; ++k) {
        six row = no_wrench;
        for (int i = 0; i < p->coils; ++i) {
            row = add_times(row, at.slope[i][0], ease[i] * at.slope[i][0][k]);
            row = add_times(row, at.slope[i][1], ease[i] * at.slope[i][1][k]);
        }
        store_six(row, normal[k]);
        normal[k][k] += ridge;
        x[k] += 2 * stride * at.made[k];
    }
    solve_six(normal, x);
    const six multipliers = load_six(x);
    for (int i = 0; i < p->coils; ++i)
        for (int c = 0; c < 2; ++c) {
            const cgl_real change = dot(multipliers.force, load(at.slope[i][c])) +
                                    dot(multipliers.torque, load(at.slope[i][c] + 3));
            z->at[i][c] = (1 - stride) * z->at[i][c] + ease[i] * change;
        }
}

/* `_search`. Under limits, which `scale` gives unless it is NULL, the pace is one. */
static void search(const problem *p, cgl_real pace, const cgl_real *scale, int descents,
                   currents *z) {
    cgl_real weight[BOTH_COILS], ease[BOTH_COILS];
    fill(weight, p->coils, 1);
    fill(ease, p->coils, 1);
    for (int k = 0; k < descents; ++k) {
        cgl_real dearest = 1;
        for (int i = 0; i < p->coils && scale != NULL; ++i) {
            const cgl_real burden = scale[i] * inner(z->at[i], z->at[i], 2) + TINY;
            weight[i] = smaller(larger(weight[i] * to_the_stride(burden), 1), REAL(1e30));
            dearest = larger(dearest, weight[i]);
        }
        for (int i = 0; i < p->coils; ++i) ease[i] = smaller(dearest / weight[i], 1 / LEAST_WEIGHT);
        step(p, pace * STRIDE, ease, z);
    }
    for (int k = 0; k < CORRECTIONS; ++k) step(p, 0, ease, z);
}

/* The largest squared peak over its squared limit in each body, and their geometric mean. */
typedef struct { cgl_real source, target, shared; } burdens;

static burdens burdens_of(const problem *p, const cgl_real scale[], const currents *z) {
    burdens b = {0, 0, 0};
    for (int i = 0; i < p->coils; ++i) {
        cgl_real *most = i < p->sources ? &b.source : &b.target;
        *most = larger(*most, scale[i] * inner(z->at[i], z->at[i], 2) + TINY);
    }
    b.shared = SQRT(b.source) * SQRT(b.target);
    return b;
}

/* `least_power`: from the start in z, keeping scale[i] * |z[i]|^2 within one if it can. */
static void least_power(const problem *p, cgl_real pace, const cgl_real scale[], currents *z) {
    search(p, pace, NULL, DESCENTS, z);
    const cgl_real allowed = 2 * distance_from(p, z, 1) + ROUNDING;
    burdens b = burdens_of(p, scale, z);
    currents other = *z;
    if (b.shared > 1) {
        const cgl_real aim = larger(larger(AIM, 1 / b.shared), BEST_RELIEF * b.shared);
        const cgl_real seesaw = SQRT(b.target / b.source);
        cgl_real even[BOTH_COILS];
        for (int i = 0; i < p->coils; ++i)
            even[i] = scale[i] * (i < p->sources ? seesaw : 1 / seesaw) / aim;
        search(p, 1, even, DESCENTS, &other);
        if (distance_from(p, &other, 1) < allowed && burdens_of(p, scale, &other).shared < b.shared)
            *z = other;
        b = burdens_of(p, scale, z);
    }

    /* A body that is still over its limit passes to the other as much as it must. */
    const cgl_real level = larger(b.shared, p->has_iron ? AIM : 1 - ROUNDING);
    const cgl_real shift = SQRT(smaller(level / b.source, 1) / smaller(level / b.target, 1));
    const cgl_real before = larger(b.source, b.target);
    other = *z;
    scale_bodies(p, &other, shift, 1 / shift);
    if (!p->has_iron) *z = other;
    if (!p->has_iron || !(before > 1)) return;

    /* That changes what the iron does, so the wrench must be corrected once more. */
    search(p, pace, NULL, 0, &other);
    b = burdens_of(p, scale, &other);
    if (distance_from(p, &other, 1) < allowed && before > larger(b.source, b.target)) *z = other;
}
