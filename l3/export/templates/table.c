/* Written by `l3 export`. */
#include "@name.h"

#ifdef __GNUC__
__attribute__((aligned(64)))
#endif
const uint32_t @{name}_blob[@bytes / 4] = {
@words
};

const uint32_t @{name}_tuning[@tuning_bytes / 4] = {
@tuning_words
};
