/* Vectors, wrenches and rotations. */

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

static inline cgl_real largest(vector a) {
    return larger(larger(ABS(a.x), ABS(a.y)), ABS(a.z));
}

/* Of any vector but zero: scaled first, so that no square overflows or underflows. */
static inline vector direction(vector a) {
    const vector scaled = over(a, largest(a));
    return over(scaled, SQRT(dot(scaled, scaled)));
}

static cgl_real length(vector a) { return largest(a) == 0 ? 0 : dot(a, direction(a)); }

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

/* Six numbers, such as a force and a torque. As a struct they stay in registers through
 * a loop, which halves the instructions of a sum. */
typedef struct { vector force, torque; } six;

static inline six load_six(const cgl_real a[6]) {
    const six w = {load(a), load(a + 3)};
    return w;
}

static inline void store_six(six w, cgl_real a[6]) {
    store(w.force, a);
    store(w.torque, a + 3);
}

/* sum + k * a */
static inline six add_times(six sum, const cgl_real a[6], cgl_real k) {
    const six w = {plus(sum.force, times(load(a), k)), plus(sum.torque, times(load(a + 3), k))};
    return w;
}

static const six no_wrench = {{0, 0, 0}, {0, 0, 0}};
