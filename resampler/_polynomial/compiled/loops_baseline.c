#define LANES 2
#define TABLE loops_baseline
#include "loops_table.h"
