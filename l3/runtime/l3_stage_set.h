/* All the stages of one path. It defines STAGES, L3_FUNCTION, and LANES if it has vectors. */
#if defined(__GNUC__) && !defined(__OPTIMIZE__) /* copies would only slow the build */
#undef L3_INLINE
#define L3_INLINE L3_FUNCTION
#endif

#include "l3_input.h"
#include "l3_display.h"
#include "l3_batches.h"
#include "l3_mend.h"
#include "l3_highlights.h"
#include "l3_finish.h"

L3_INLINE void split(const int32_t *L3_RESTRICT values, size_t width, const size_t count,
                     int32_t *L3_RESTRICT planes, size_t pitch) {
    for (size_t x = 0; x < width; x++)
        for (size_t k = 0; k < count; k++) planes[k * pitch + x] = values[x * count + k];
}

L3_INLINE void join(const int32_t *L3_RESTRICT planes, size_t pitch, size_t width, const size_t count,
                    int32_t *L3_RESTRICT values) {
    for (size_t x = 0; x < width; x++)
        for (size_t k = 0; k < count; k++) values[x * count + k] = planes[k * pitch + x];
}

/* A row from between the stages, with `count` values a pixel. */
L3_FUNCTION void to_stage_planes(const l3_flow *s, const void *row, int32_t count, int32_t *planes) {
    const size_t width = (size_t)s->format.width;
    if (count == 3) split(row, width, 3, planes, s->pitch);
    else split(row, width, (size_t)count, planes, s->pitch);
    for (int32_t k = 0; k < count && s->part.floats; k++, planes += s->pitch)
        ALONG (i, width) planes[i] = code_of_float((uint32_t)planes[i]);
}

L3_FUNCTION void from_stage_planes(const l3_flow *s, int32_t *planes, int32_t count, void *row) {
    const size_t width = (size_t)s->format.width;
#ifndef L3_NO_FLOAT
    for (int32_t k = 0; k < count && s->part.floats; k++) {
        int32_t *plane = planes + (size_t)k * s->pitch;
        ALONG (i, width) {
            const float value = (float)plane[i] / L3_WHITE;
            memcpy(plane + i, &value, 4);
        }
    }
#endif
    if (count == 1) memcpy(row, planes, 4 * width);
    else if (count == 3) join(planes, s->pitch, width, 3, row);
    else join(planes, s->pitch, width, (size_t)count, row);
}

const l3_stages STAGES = {read_levels, mend,          recover,         colour,
                          tone,        write_picture, to_stage_planes, from_stage_planes};
