/* The functions of cgl.h. Build this file alone: it includes its parts, a file to a job.
 * They are the same for every model, whose numbers are in cgl_tables.h. Names in
 * backquotes are those in jaxcgl's Python source.
 *
 * The certificate's rounding analysis covers the operations as they are written here,
 * with or without fused multiply-adds. Regrouping a sum, or a root or a quotient that
 * is only approximate, would void it.
 */
#include "cgl.h"

#include "cgl_real.h"
#include "cgl_vector.h"
#include "cgl_least_squares.h"
#include "cgl_coupling.h"

#if CGL_BODY_MODEL
#include "cgl_corridor.h"
#include "cgl_charges.h"
#else
#include "cgl_network.h"
#include "cgl_pair.h"
#include "cgl_matrix.h"
#include "cgl_allocate.h"
#endif

#include "cgl_least_power.h"
#include "cgl_phase.h"
#include "cgl_allocate_pair.h"

#if TABLES_MODEL_ID != CGL_MODEL_ID
#error "cgl.h and cgl_tables.h are of different models: export the model again."
#endif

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
    case CGL_CORE_SATURATES: return "CGL_CORE_SATURATES";
    }
    return "unknown";
}
