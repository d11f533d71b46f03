#define LANES 4
#define TABLE loops_avx2
#include "loops_table.h"
