#define LANES 8
#define PANEL_LOOPS panel_loops8
#include "panel_loops.h"
