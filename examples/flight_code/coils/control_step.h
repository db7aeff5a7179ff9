/* One step of the chaser's loop, for the spacecraft of the default docking scenario. */
#include "cgl.h"

typedef struct { cgl_real position[3], rotation[3][3]; } pose;

typedef struct {
    pose chaser, target;
    cgl_real wrench[6];          /* Wanted on the chaser. */
    cgl_real sine[3], cosine[3]; /* The target's currents. */
} step_input;

typedef struct {
    cgl_real sine[3], cosine[3]; /* The chaser's currents; zero after a failure. */
    cgl_real wrench[6];          /* What they achieve, by the model. */
    cgl_real bound[2];           /* How far the true force and torque can be from that. */
    cgl_real saturated;          /* 1 or 0. */
} step_output;

cgl_status control_step(const step_input *in, step_output *out);
