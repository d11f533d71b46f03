/* Compiles every loop at the width LANES, into the table named TABLE. */
#include "_simd/lanes.h"
#include "loops.h"
#include "loops_algebra.h"
#include "loops_channels.h"
#include "loops_window.h"

const Loops TABLE = {keep_near, select_flat, select_sky, has_distinct, any_within,
                     weigh, flatten, moments, polynomial, invert, dot, dot_squared,
                     any_below, combine, combine_squares, misfit};
