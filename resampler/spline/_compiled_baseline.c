#define LANES 2
#define PANEL_LOOPS panel_loops2
#include "panel_loops.h"
