#define LANES 4
#define PANEL_LOOPS panel_loops4
#include "panel_loops.h"
