/* The camera's stages, compiled for AVX-512. */
#include "l3_stages.h"

#ifdef L3_X86
#include <immintrin.h>

#define STAGES l3_avx512_stages
#define LANES 16
#define L3_FUNCTION static inline __attribute__((target("avx512f,avx512bw,avx512dq,avx512vl")))

#include "l3_stage_set.h"
#endif
