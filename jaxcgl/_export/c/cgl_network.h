/* The model of a pair of coils: its tables, and `Network.potential`. */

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
