/* The motion search, the warp and the history's rows in plain C. */
#include "l3_moving.h"

#define L3_FUNCTION static inline

#include "l3_pyramid.h"
#include "l3_match.h"
#include "l3_warp.h"
#include "l3_ports.h"

const l3_mover l3_portable_mover = {make_greys, match, halve, warp, load_history, keep_state};
