/* The camera's stages in plain C. On 64-bit ARM the compiler makes NEON of them. */
#include "l3_stages.h"

#define STAGES l3_portable_stages
#define L3_FUNCTION static inline
#if defined(__SSE2__) || defined(_M_X64) || defined(__ARM_NEON)
#define LANES 4
#endif

#include "l3_stage_set.h"
