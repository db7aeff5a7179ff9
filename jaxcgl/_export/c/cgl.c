/* The functions of cgl.h. This file is the same for every model: the numbers that
 * differ are in cgl_tables.h. Names in backquotes are those in jaxcgl's Python source.
 *
 * The certificate's rounding analysis covers the operations as they are written here,
 * with or without fused multiply-adds. Regrouping a sum, or a root or a quotient that
 * is only approximate, would void it.
 */
#include "cgl.h"

#include <float.h>
#include <math.h>
#include <stddef.h>

#if defined(__FAST_MATH__) || defined(_M_FP_FAST) || defined(__ASSOCIATIVE_MATH__) || \
    defined(__RECIPROCAL_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "The certificate and the checks for NaN fail under fast-math: remove that option."
#endif
/* 16 only adds that _Float16 is evaluated in its own type too. */
#if FLT_EVAL_METHOD != 0 && FLT_EVAL_METHOD != 16
#error "Each operation must round to its own type: on x86, pass -msse2 -mfpmath=sse."
#endif
#if FLT_RADIX != 2 || FLT_MANT_DIG != 24 || (defined(CGL_DOUBLE) && DBL_MANT_DIG != 53)
#error "cgl_real must be IEEE 754 binary32, or binary64 with CGL_DOUBLE."
#endif
typedef char do_not_pass_fsingle_precision_constant[sizeof 1.0 == sizeof(double) ? 1 : -1];

#ifdef CGL_DOUBLE
#define SQRT sqrt
#define ABS fabs
#define EPSILON DBL_EPSILON
#define SMALLEST DBL_MIN
#define LARGEST DBL_MAX
#define NOISE 1e-9 /* What is left of a row counts as zero below this share of them all. */
#else
#define SQRT sqrtf
#define ABS fabsf
#define EPSILON FLT_EPSILON
#define SMALLEST FLT_MIN
#define LARGEST FLT_MAX
#define NOISE (4 * FLT_EPSILON)
#endif

#define REAL(x) ((cgl_real)(x))
#define UNBOUNDED REAL(INFINITY)
#define ROUNDOFF (EPSILON / 2)
#define SHORTEST (64 * SMALLEST / EPSILON) /* Below it, underflow turns a vector. */
#define MU0_OVER_4PI REAL(1e-7)
#define MAX_COLUMNS (CGL_MAX_COILS * CGL_MAX_COILS)
#define MAX_UNKNOWNS (2 * CGL_MAX_COILS)

/* ---- The model's tables ------------------------------------------------------------- */

/* A coil's sizes, in units of the sum of the pair's radii. */
typedef struct { cgl_real radius, width, height; } shape;

/* A pair of shapes that the model serves. */
typedef struct {
    shape target, source;
    cgl_real scale;    /* The sum of the radii at which they alone imply these shapes. */
    int part, swapped; /* Its network, and whether that takes the source first. */
} pairing;

#define ANY_SCALE 0
#define NO_SCALE (-1)

/* The constants of one network. */
typedef struct {
    cgl_real alpha, beta, product, squares; /* `Shares` */
    cgl_real contact;                       /* The summed reach, over the summed radii. */
    cgl_real areas;                         /* Both mean areas, over both radii squared. */
    cgl_real learned[2], certified[2];      /* Ranges of r/2a. */
} part;

/* The features that flipping an axis keeps, and those that it negates. */
typedef struct {
    cgl_real t, root, size, squares, skew;
    cgl_real w, odd_root, odd_size, product;
} features;

/* A mirrored pair of hidden units. */
typedef struct { features weight; cgl_real bias, output; } unit;

/* The proven error from this value of s up to the next shell's. */
typedef struct { cgl_real edge, relative, absolute; } shell;

#include "cgl_tables.h"

#if TABLES_MODEL_ID != CGL_MODEL_ID
#error "cgl.h and cgl_tables.h are of different models: export the model again."
#endif

/* ---- Vectors ------------------------------------------------------------------------ */

typedef struct { cgl_real x, y, z; } vector;

static inline vector load(const cgl_real a[3]) {
    const vector v = {a[0], a[1], a[2]};
    return v;
}

static inline void store(vector v, cgl_real a[3]) {
    a[0] = v.x;
    a[1] = v.y;
    a[2] = v.z;
}

static inline vector plus(vector a, vector b) {
    const vector v = {a.x + b.x, a.y + b.y, a.z + b.z};
    return v;
}

static inline vector minus(vector a, vector b) {
    const vector v = {a.x - b.x, a.y - b.y, a.z - b.z};
    return v;
}

static inline vector times(vector a, cgl_real k) {
    const vector v = {a.x * k, a.y * k, a.z * k};
    return v;
}

static inline vector over(vector a, cgl_real k) {
    const vector v = {a.x / k, a.y / k, a.z / k};
    return v;
}

static inline vector cross(vector a, vector b) {
    const vector v = {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
    return v;
}

static inline cgl_real dot(vector a, vector b) { return a.x * b.x + a.y * b.y + a.z * b.z; }

static inline cgl_real larger(cgl_real a, cgl_real b) { return a > b ? a : b; }

static inline cgl_real largest(vector a) {
    return larger(larger(ABS(a.x), ABS(a.y)), ABS(a.z));
}

/* Of any vector but zero: scaled first, so that no square overflows or underflows. */
static inline vector direction(vector a) {
    const vector scaled = over(a, largest(a));
    return over(scaled, SQRT(dot(scaled, scaled)));
}

static cgl_real length(vector a) { return largest(a) == 0 ? 0 : dot(a, direction(a)); }

static inline int is_finite(cgl_real x) { return ABS(x) <= LARGEST; }

static int all_finite(const cgl_real *x, int count) {
    int ok = 1;
    for (int i = 0; i < count; ++i) ok &= is_finite(x[i]);
    return ok;
}

static void fill(cgl_real *x, int count, cgl_real value) {
    for (int i = 0; i < count; ++i) x[i] = value;
}

/* ---- The network: `Network.potential` ----------------------------------------------- */

/* From the scaled inductance m: 3m + s dm/ds, and its slopes in the three cosines. */
typedef struct { cgl_real radial, du, dv, dw; } potential;

/* One of the two singularities of the inductance: `_Branch`. */
typedef struct { cgl_real alpha, beta, product, t, drop, x, y, size, root; } branch;

static inline branch branch_of(const part *p, cgl_real sign, cgl_real t, cgl_real u,
                               cgl_real v, cgl_real w) {
    branch b;
    b.alpha = p->alpha;
    b.beta = sign * p->beta;
    b.product = sign * p->product;
    b.t = t;
    b.drop = t * (w * b.product + p->squares);
    b.x = 1 - b.drop;
    b.y = u * b.alpha + v * b.beta;
    b.size = SQRT(b.x * b.x + t * (b.y * b.y) * 4);
    b.root = SQRT((b.size + b.x) / 2);
    return b;
}

/* From slopes in a branch's root and size to those in u, v and w; `radial` is t d/dt. */
static inline potential pull_back(const branch *b, cgl_real by_root, cgl_real by_size) {
    const cgl_real through_root = by_root / b->root / 4;
    const cgl_real through_size = (by_size + through_root) / b->size;
    const cgl_real by_x = through_root + through_size * b->x;
    const cgl_real by_y = through_size * b->t * b->y * 4;
    const potential slopes = {by_y * b->y / 2 - by_x * b->drop, by_y * b->alpha,
                              by_y * b->beta, by_x * b->t * -b->product};
    return slopes;
}

/* The hidden layer's output, with its slope in each feature. */
static inline cgl_real hidden_layer(const unit *layer, const features *f, features *by) {
    const features zero = {0, 0, 0, 0, 0, 0, 0, 0, 0};
    cgl_real value = 0;
    *by = zero;
    for (int k = 0; k < UNITS; ++k) {
        const features *a = &layer[k].weight;
        const cgl_real middle = f->t * a->t + f->root * a->root + f->size * a->size +
                                f->squares * a->squares + f->skew * a->skew + layer[k].bias;
        const cgl_real spread = f->w * a->w + f->odd_root * a->odd_root +
                                f->odd_size * a->odd_size + f->product * a->product;
        const cgl_real high = middle + spread, upper = 1 / (high * high + 1);
        const cgl_real low = middle - spread, lower = 1 / (low * low + 1);
        const cgl_real rise = high * (upper * upper), fall = low * (lower * lower);
        const cgl_real gain = -2 * layer[k].output;
        const cgl_real even = (rise - fall) * gain, odd = (rise + fall) * gain;
        value += (upper - lower) * layer[k].output;
        by->t += even * a->t;
        by->root += even * a->root;
        by->size += even * a->size;
        by->squares += even * a->squares;
        by->skew += even * a->skew;
        by->w += odd * a->w;
        by->odd_root += odd * a->odd_root;
        by->odd_size += odd * a->odd_size;
        by->product += odd * a->product;
    }
    return value;
}

static potential network(int index, cgl_real s, cgl_real u, cgl_real v, cgl_real w) {
    const cgl_real t = s * s;
    const branch up = branch_of(&parts[index], 1, t, u, v, w);
    const branch down = branch_of(&parts[index], -1, t, u, v, w);
    const features f = {
        t, up.root + down.root - 2, up.size + down.size - 2, u * u + v * v, u * u - v * v,
        w, up.root - down.root,     up.size - down.size,     u * v};
    features by;
    const cgl_real value = hidden_layer(units[index], &f, &by);

    const potential one = pull_back(&up, by.root + by.odd_root, by.size + by.odd_size);
    const potential other = pull_back(&down, by.root - by.odd_root, by.size - by.odd_size);
    const cgl_real radial = value * 5 + (one.radial + other.radial + t * by.t) * 2;
    const cgl_real du = one.du + other.du + u * (by.squares + by.skew) * 2 + v * by.product;
    const cgl_real dv = one.dv + other.dv + v * (by.squares - by.skew) * 2 + u * by.product;
    const cgl_real dw = one.dw + other.dw + by.w;
    const potential with_dipole = {t * radial + (9 * u * v - 3 * w), t * du + 3 * v,
                                   t * dv + 3 * u, t * dw - 1};
    return with_dipole;
}

/* ---- A pair of coils ---------------------------------------------------------------- */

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

/* ---- Two bodies --------------------------------------------------------------------- */

/* A coil's centre from its body's origin, and its unit axis, along the world's axes. */
typedef struct {
    vector center, axis;
    cgl_real arm; /* The centre's length. */
} placed;

static cgl_status check_count(int count) {
    if (count < 1) return CGL_NO_COILS;
    return count > CGL_MAX_COILS ? CGL_TOO_MANY_COILS : CGL_OK;
}

static const cgl_section *section_of(const cgl_body *body, int k) {
    return body->sections == NULL ? NULL : &body->sections[k];
}

/* The matrix that has these columns, times a vector. */
static inline vector turn(const vector column[3], vector v) {
    return plus(plus(times(column[0], v.x), times(column[1], v.y)), times(column[2], v.z));
}

/* As `Pose` does: each of Newton's steps squares the distance from a rotation. */
static cgl_status nearest_rotation(const cgl_real matrix[3][3], vector column[3]) {
    for (int k = 0; k < 3; ++k) {
        const vector given = {matrix[0][k], matrix[1][k], matrix[2][k]};
        if (!all_finite(matrix[k], 3)) return CGL_NOT_FINITE;
        column[k] = given;
    }
    for (int step = 0; step < 3; ++step) {
        const vector old[3] = {column[0], column[1], column[2]};
        for (int k = 0; k < 3; ++k) {
            const vector excess = {dot(old[0], old[k]) - REAL(k == 0),
                                   dot(old[1], old[k]) - REAL(k == 1),
                                   dot(old[2], old[k]) - REAL(k == 2)};
            if (!(largest(excess) < REAL(1e-3))) return CGL_BAD_ROTATION;
            column[k] = minus(old[k], times(turn(old, excess), REAL(0.5)));
        }
    }
    return dot(cross(column[0], column[1]), column[2]) > 0 ? CGL_OK : CGL_BAD_ROTATION;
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

/* ---- Allocation: `allocate` --------------------------------------------------------- */

/* Six equations in the unknown sine and cosine of each coil, in turn. */
typedef struct {
    int unknowns;
    cgl_real row[6][MAX_UNKNOWNS], goal[6];
} equations;

/* The equations for the mean wrench, with one body's amplitudes put in. */
static void respond(const cgl_matrix *matrix, int side, const cgl_amplitudes *given,
                    equations *response) {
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

/* A sum of squares is kept as scale^2 * sum, so that none overflows or underflows. */
typedef struct { cgl_real scale, sum; } squares;

static void add_squares(squares *total, const cgl_real *x, int count) {
    for (int j = 0; j < count; ++j) {
        const cgl_real size = ABS(x[j]);
        if (size > total->scale) {
            const cgl_real ratio = total->scale / size;
            total->sum = total->sum * ratio * ratio + 1;
            total->scale = size;
        } else if (size != 0) {
            total->sum += (size / total->scale) * (size / total->scale);
        }
    }
}

static cgl_real root_of(squares total) { return total.scale * SQRT(total.sum); }

static cgl_real inner(const cgl_real *a, const cgl_real *b, int count) {
    cgl_real sum = 0;
    for (int j = 0; j < count; ++j) sum += a[j] * b[j];
    return sum;
}

/* Take from `row` its part along a unit vector, and return that part's size. */
static cgl_real remove_part(cgl_real *row, const cgl_real *along, int count) {
    const cgl_real size = inner(row, along, count);
    for (int j = 0; j < count; ++j) row[j] -= size * along[j];
    return size;
}

static void exchange(cgl_real *a, cgl_real *b, int count) {
    for (int j = 0; j < count; ++j) {
        const cgl_real first = a[j];
        a[j] = b[j];
        b[j] = first;
    }
}

/* Gram-Schmidt, taking the longest row left at each step, until none is above `cutoff`.
 * Returns how many it took: the rank. So many rows become an orthonormal basis, and
 * `lower` becomes the six equations in that basis, which are lower triangular. */
static int factorise(equations *e, cgl_real cutoff, cgl_real lower[6][6]) {
    const int n = e->unknowns;
    for (int i = 0; i < 6; ++i) fill(lower[i], 6, 0);
    for (int r = 0; r < 6; ++r) {
        int longest = r;
        cgl_real most = 0;
        for (int i = r; i < 6; ++i) {
            const cgl_real square = inner(e->row[i], e->row[i], n);
            if (square > most) {
                most = square;
                longest = i;
            }
        }
        exchange(e->row[r], e->row[longest], n);
        exchange(lower[r], lower[longest], r);
        exchange(&e->goal[r], &e->goal[longest], 1);

        /* A second pass removes what rounding left of the earlier rows. */
        for (int k = 0; k < r; ++k) lower[r][k] += remove_part(e->row[r], e->row[k], n);
        const cgl_real size = SQRT(inner(e->row[r], e->row[r], n));
        if (r == n || !(size > cutoff)) return r;
        lower[r][r] = size;
        for (int j = 0; j < n; ++j) e->row[r][j] /= size;
        for (int i = r + 1; i < 6; ++i) lower[i][r] = remove_part(e->row[i], e->row[r], n);
    }
    return 6;
}

static inline void rotate(cgl_real *a, cgl_real *b, cgl_real cosine, cgl_real sine) {
    const cgl_real first = *a, second = *b;
    *a = cosine * first + sine * second;
    *b = cosine * second - sine * first;
}

/* Fold one more equation, in the first `count` unknowns, into the triangle. These are
 * Givens rotations, which keep the least squares solution. */
static void absorb(cgl_real lower[6][6], cgl_real goals[6], cgl_real *row, cgl_real goal,
                   int count) {
    for (int j = count - 1; j >= 0; --j) {
        const cgl_real hypotenuse = SQRT(lower[j][j] * lower[j][j] + row[j] * row[j]);
        const cgl_real cosine = lower[j][j] / hypotenuse, sine = row[j] / hypotenuse;
        for (int k = 0; k <= j; ++k) rotate(&lower[j][k], &row[k], cosine, sine);
        rotate(&goals[j], &goal, cosine, sine);
    }
}

/* The least x that comes closest, with torques divided by `arm`. */
static void least_squares(const equations *response, cgl_real damping, cgl_real arm,
                          cgl_real x[MAX_UNKNOWNS]) {
    const int n = response->unknowns;
    equations e;
    squares rows = {0, 0};
    e.unknowns = n;
    for (int i = 0; i < 6; ++i) {
        for (int j = 0; j < n; ++j) e.row[i][j] = response->row[i][j] / (i < 3 ? 1 : arm);
        add_squares(&rows, e.row[i], n);
    }
    const cgl_real size = root_of(rows);
    /* An overflow must not pass for a solution of zero. */
    fill(x, n, is_finite(size) ? 0 : UNBOUNDED);
    if (size == 0) return;
    for (int i = 0; i < 6; ++i) {
        for (int j = 0; j < n; ++j) e.row[i][j] /= size;
        e.goal[i] = response->goal[i] / (i < 3 ? 1 : arm) / size;
    }

    cgl_real lower[6][6], y[6];
    const int rank = factorise(&e, damping > NOISE ? EPSILON : NOISE, lower);
    for (int i = rank; i < 6; ++i) absorb(lower, e.goal, lower[i], e.goal[i], rank);
    for (int r = 0; r < rank; ++r) { /* Damping adds the equations damping * y = 0. */
        fill(y, r, 0);
        y[r] = damping;
        absorb(lower, e.goal, y, 0, r + 1);
    }
    for (int r = 0; r < rank; ++r) {
        y[r] = (e.goal[r] - inner(lower[r], y, r)) / lower[r][r];
        for (int j = 0; j < n; ++j) x[j] += y[r] * e.row[r][j];
    }
}

/* Whether x meets the goal to a thousandth, with torques divided by `arm`. */
static int meets(const equations *response, cgl_real arm, const cgl_real *x) {
    squares missed = {0, 0}, wanted = {0, 0};
    for (int i = 0; i < 6; ++i) {
        const cgl_real weight = i < 3 ? 1 : 1 / arm, goal = response->goal[i] * weight;
        const cgl_real miss = inner(response->row[i], x, response->unknowns) * weight - goal;
        add_squares(&missed, &miss, 1);
        add_squares(&wanted, &goal, 1);
    }
    return root_of(missed) <= root_of(wanted) / 1000;
}

/* The length that gives the matrix's force and torque rows equal norms. */
static cgl_real natural_length(const cgl_matrix *matrix) {
    squares force = {0, 0}, torque = {0, 0};
    for (int k = 0; k < matrix->source_count * matrix->target_count; ++k) {
        add_squares(&force, matrix->column[k], 3);
        add_squares(&torque, matrix->column[k] + 3, 3);
    }
    return force.scale > 0 && torque.scale > 0 ? root_of(torque) / root_of(force) : 1;
}

static cgl_status check_request(const cgl_matrix *matrix, const cgl_real wrench[6],
                                const cgl_amplitudes *given, const cgl_settings *settings) {
    const cgl_status status = check_matrix(matrix);
    if (status != CGL_OK) return status;
    if (wrench == NULL || settings == NULL) return CGL_NULL_POINTER;
    if (!(all_finite(wrench, 6) && is_finite(settings->damping) &&
          is_finite(settings->length) && ABS(settings->limit) <= UNBOUNDED))
        return CGL_NOT_FINITE;
    if (settings->limit < 0 || settings->damping < 0 || settings->length < 0)
        return CGL_BAD_SETTING;
    if (settings->damping > 1 / EPSILON) return CGL_BAD_SETTING; /* It could overflow. */
    if (settings->side == CGL_SOURCE_GIVEN) return check_amplitudes(given, matrix->source_count);
    if (settings->side == CGL_TARGET_GIVEN) return check_amplitudes(given, matrix->target_count);
    return CGL_BAD_SETTING;
}

static cgl_status allocate(const cgl_matrix *matrix, const cgl_real wrench[6],
                           const cgl_amplitudes *given, const cgl_settings *settings,
                           cgl_allocation *result) {
    equations response;
    cgl_real x[MAX_UNKNOWNS], highest = 0;
    respond(matrix, settings->side, given, &response);
    for (int i = 0; i < 6; ++i) response.goal[i] = wrench[i];
    const int n = response.unknowns;

    const cgl_real arm = settings->length > 0 ? settings->length : natural_length(matrix);
    least_squares(&response, settings->damping, arm, x);
    /* An extreme natural length may come of rows that symmetry makes zero, and that hold
     * only rounding. Scaled up, those spoil the fit. */
    const int extreme = arm < 1000 * EPSILON || arm > 1 / (1000 * EPSILON);
    if (settings->length == 0 && extreme && !meets(&response, arm, x))
        least_squares(&response, settings->damping, 1, x);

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
    for (int i = 0; i < 6; ++i) result->wrench[i] = inner(response.row[i], x, n);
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

const char *cgl_status_name(cgl_status status) {
    switch (status) {
    case CGL_OK: return "CGL_OK";
    case CGL_NULL_POINTER: return "CGL_NULL_POINTER";
    case CGL_NOT_FINITE: return "CGL_NOT_FINITE";
    case CGL_BAD_COIL: return "CGL_BAD_COIL";
    case CGL_ZERO_AXIS: return "CGL_ZERO_AXIS";
    case CGL_OTHER_SHAPE: return "CGL_OTHER_SHAPE";
    case CGL_OUT_OF_RANGE: return "CGL_OUT_OF_RANGE";
    case CGL_FAR_FROM_ORIGIN: return "CGL_FAR_FROM_ORIGIN";
    case CGL_BAD_ROTATION: return "CGL_BAD_ROTATION";
    case CGL_NO_COILS: return "CGL_NO_COILS";
    case CGL_TOO_MANY_COILS: return "CGL_TOO_MANY_COILS";
    case CGL_BAD_SETTING: return "CGL_BAD_SETTING";
    }
    return "unknown";
}
