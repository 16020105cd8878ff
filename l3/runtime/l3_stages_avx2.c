/* The camera's stages, compiled for AVX2. */
#include "l3_stages.h"

#ifdef L3_X86
#include <immintrin.h>

#define STAGES l3_avx2_stages
#define LANES 8
#define L3_FUNCTION static inline __attribute__((target("avx2")))

#include "l3_stage_set.h"
#endif
