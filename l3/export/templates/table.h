/* Written by `l3 export`. Open it with l3_open(&table, @{name}_blob, sizeof @{name}_blob). */
#ifndef L3_TABLE_@{NAME}_H
#define L3_TABLE_@{NAME}_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

extern const uint32_t @{name}_blob[@bytes / 4];

/* For l3_open_tuning and l3_camera.h. It is a single 0 if the model cannot be finished. */
extern const uint32_t @{name}_tuning[@tuning_bytes / 4];

#ifdef __cplusplus
}
#endif
#endif
