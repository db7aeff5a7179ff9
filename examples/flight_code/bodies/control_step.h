/* One step of the loop, for the two boards of drawing_to_flight.py. */
#include "cgl.h"

typedef struct {
    cgl_pose chaser, target;
    cgl_real wrench[6];                      /* Wanted on the chaser. */
    cgl_amplitudes last_chaser, last_target; /* The last step's currents; zero at first. */
} step_input;

typedef struct {
    cgl_amplitudes chaser, target; /* Zero after a failure. */
    cgl_real wrench[6];            /* What they achieve, by the model. */
    cgl_real saturated;            /* 1 or 0. */
} step_output;

cgl_status control_step(const step_input *in, step_output *out);
