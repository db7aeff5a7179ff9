/* Damped least squares for a wrench, whose forces and torques differ in unit. */

/* Six equations, one for each axis of a wrench. `factorise` turns the rows into an
 * orthonormal basis, and `lower` into the equations in that basis. */
typedef struct {
    int unknowns, rank;
    cgl_real *row[6]; /* They point into the caller's storage. */
    cgl_real arm, size; /* The torques were divided by the first, and all by the second. */
    int axis[6];        /* Of each row of `lower`. */
    cgl_real lower[6][6];
} equations;

/* Take from `row` its part along a unit vector, and return that part's size. */
static cgl_real remove_part(cgl_real *row, const cgl_real *along, int count) {
    const cgl_real size = inner(row, along, count);
    for (int j = 0; j < count; ++j) row[j] -= size * along[j];
    return size;
}

/* Divide the torques by `arm`, and then all rows by their norm. */
static void weigh(equations *e, cgl_real arm) {
    squares rows = {0, 0};
    for (int i = 0; i < 6; ++i) {
        for (int j = 0; j < e->unknowns; ++j) e->row[i][j] /= i < 3 ? 1 : arm;
        add_squares(&rows, e->row[i], e->unknowns);
    }
    e->arm = arm;
    e->size = root_of(rows);
    for (int i = 0; i < 6 && e->size > 0; ++i)
        for (int j = 0; j < e->unknowns; ++j) e->row[i][j] /= e->size;
}

static void exchange_rows(equations *e, int a, int b) {
    cgl_real *const row = e->row[a];
    const int axis = e->axis[a];
    const six lower = load_six(e->lower[a]);
    e->row[a] = e->row[b];
    e->axis[a] = e->axis[b];
    store_six(load_six(e->lower[b]), e->lower[a]);
    e->row[b] = row;
    e->axis[b] = axis;
    store_six(lower, e->lower[b]);
}

/* Gram-Schmidt, taking the longest row left at each step, until none is above `cutoff`.
 * The number that it takes is the rank. */
static void factorise(equations *e, cgl_real cutoff) {
    const int n = e->unknowns;
    for (int i = 0; i < 6; ++i) {
        fill(e->lower[i], 6, 0);
        e->axis[i] = i;
    }
    for (e->rank = 0; e->rank < 6; ++e->rank) {
        const int r = e->rank;
        int longest = r;
        cgl_real most = 0;
        for (int i = r; i < 6; ++i) {
            const cgl_real square = inner(e->row[i], e->row[i], n);
            if (square > most) {
                most = square;
                longest = i;
            }
        }
        exchange_rows(e, r, longest);

        /* A second pass removes what rounding left of the earlier rows. */
        for (int k = 0; k < r; ++k) e->lower[r][k] += remove_part(e->row[r], e->row[k], n);
        const cgl_real size = SQRT(inner(e->row[r], e->row[r], n));
        if (r == n || !(size > cutoff)) return;
        e->lower[r][r] = size;
        for (int j = 0; j < n; ++j) e->row[r][j] /= size;
        for (int i = r + 1; i < 6; ++i) e->lower[i][r] = remove_part(e->row[i], e->row[r], n);
    }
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

/* The least solution that comes closest to a wrench, in the basis; zero past the rank. */
static void coordinates(const equations *e, const cgl_real wrench[6], cgl_real damping,
                        cgl_real y[6]) {
    cgl_real lower[6][6], goal[6];
    for (int i = 0; i < 6; ++i) {
        store_six(load_six(e->lower[i]), lower[i]);
        goal[i] = e->rank ? wrench[e->axis[i]] / (e->axis[i] < 3 ? 1 : e->arm) / e->size : 0;
    }
    for (int i = e->rank; i < 6; ++i) absorb(lower, goal, lower[i], goal[i], e->rank);
    fill(y, 6, 0);
    for (int r = 0; r < e->rank; ++r) { /* Damping adds the equations damping * y = 0. */
        fill(y, r, 0);
        y[r] = damping;
        absorb(lower, goal, y, 0, r + 1);
    }
    for (int r = 0; r < e->rank; ++r) y[r] = (goal[r] - inner(lower[r], y, r)) / lower[r][r];
}

/* The length that gives the force and the torque these equal norms. */
static cgl_real natural_length(squares force, squares torque) {
    return force.scale > 0 && torque.scale > 0 ? root_of(torque) / root_of(force) : 1;
}

/* Such a length may come of rows that symmetry makes zero, and that hold only rounding.
 * Scaled up, those spoil the fit. */
static int is_extreme(cgl_real arm) { return arm < 1000 * EPSILON || arm > 1 / (1000 * EPSILON); }

/* How far a wrench is from the wanted one, as a share of that: `relative_miss`. */
static cgl_real relative_miss(const cgl_real made[6], const cgl_real wanted[6], cgl_real arm) {
    squares missed = {0, 0}, whole = {0, 0};
    for (int i = 0; i < 6; ++i) {
        const cgl_real goal = wanted[i] / (i < 3 ? 1 : arm);
        const cgl_real miss = made[i] / (i < 3 ? 1 : arm) - goal;
        add_squares(&missed, &miss, 1);
        add_squares(&whole, &goal, 1);
    }
    return root_of(missed) / (whole.scale > 0 ? root_of(whole) : 1);
}
