/* What a temporal filter remembers of the frames before. The caller owns it, and its memory:
 *
 *     l3_history history = {.memory = malloc(bytes = l3_history_bytes(&table, &format)), .bytes = bytes};
 *     format.history = &history;
 *     for (each frame) {
 *         l3_follow(&table, &format, codes, scratch, scratch_bytes);
 *         l3_render(&table, &format, NULL, codes, image, scratch, scratch_bytes);
 *     }
 *
 * After l3_follow, a frame may be rendered by regions on several threads, or as a stream. All of it must be
 * rendered before the next frame. With a null `history`, every frame is rendered as a first one. The same
 * calls serve a table that remembers nothing: it needs 0 bytes, and l3_follow does nothing. */
#ifndef L3_HISTORY_H
#define L3_HISTORY_H

#include "l3_motion.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Start with zeros in all members but the first two. */
typedef struct l3_history {
    void *memory; /* at any alignment */
    size_t bytes;
    /* l3_follow sets these. `frames` counts those that the history stems from: 0 for the first, and after a
     * cut. `light` is the frame's exposure over that of the one before, as measured, with 1 at 65536. */
    int32_t frames, light;
    const l3_vector *vectors; /* for each cell, unless `frames` is 0 */
    /* The rest is private. */
    const l3_table *table;
    l3_layout layout;
    int16_t *state, *moved; /* pictures of the tile's channels, and of the gate's note to the next frame */
    int32_t offset, headroom, gains[L3_MAX_DEPTH];
} l3_history;

/* For frames of the format's size: 0 if the table remembers nothing, or if the size is not valid. */
L3_API size_t l3_history_bytes(const l3_table *table, const l3_format *format);

/* Makes the next frame a first one. */
L3_API void l3_reset_history(l3_history *history);

/* Finds how a whole frame has moved, and moves `format->history` to match. A change of exposure, gain, white
 * balance or noise carries the history over. A cut, another size or another table drops it. The scratch is
 * that of l3_render. */
L3_API l3_status l3_follow(const l3_table *table, const l3_format *format, l3_input codes, void *scratch,
                           size_t scratch_bytes);

#ifdef __cplusplus
}
#endif
#endif
