#define LANES 8
#define TABLE loops_avx512
#include "loops_table.h"
