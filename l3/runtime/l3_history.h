/* What a temporal filter remembers of the frames before. The caller owns it, and its memory:
 *
 *     l3_history history = {.memory = malloc(bytes = l3_history_bytes(&table, &format)), .bytes = bytes};
 *     format.history = &history;
 *     for (each frame) {
 *         l3_follow(&table, &format, codes, scratch, scratch_bytes);
 *         l3_render(&table, &format, NULL, codes, image, scratch, scratch_bytes);
 *     }
 *
 * After l3_follow, render the same codes with the same format: whole, by regions on several threads, or as a
 * stream. Render all of the frame before the next one, or none of it. With a null `history`, every frame is
 * rendered as a first one. The same calls serve a table that remembers nothing: it needs 0 bytes, and
 * l3_follow does nothing. */
#ifndef L3_HISTORY_H
#define L3_HISTORY_H

#include "l3_motion.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef void l3_job(const void *work, int32_t number);

/* Threads that the caller lends. `run` calls `job(work, number)` for each number under `jobs`, which is at
 * most `count`, at once if it can. It returns when all are done. The bits do not depend on them. */
typedef struct {
    int32_t count;
    void (*run)(void *context, l3_job *job, const void *work, int32_t jobs);
    void *context;
} l3_threads;

/* Start with zeros in all members but the first three. */
typedef struct l3_history {
    void *memory; /* at any alignment */
    size_t bytes;
    l3_threads threads; /* zeros, or those that share the work of l3_follow */
    /* l3_follow sets these. `frames` counts those that the history stems from: 0 for the first, and after a
     * cut. `light` is the frame's exposure over that of the one before, as measured, with 1 at 65536. */
    int32_t frames, light;
    const l3_vector *vectors; /* for each cell, unless `frames` is 0 */
    /* The rest is private. */
    const l3_table *table;
    l3_output used;
    l3_layout layout;
    int16_t *past, *state; /* pictures of the tile's channels, and of the gate's note to the next frame */
    uint16_t *codes;
    int32_t *is_rendered;
    int32_t first_site, offset, headroom, gains[L3_MAX_DEPTH];
    void (*load)(const l3_stream *stream, int32_t fed);
    void (*keep)(const l3_stream *stream, int32_t lag, int32_t row, int32_t block);
} l3_history;

/* For frames of the format's size: 0 if the table remembers nothing, or if the size is not valid. */
L3_API size_t l3_history_bytes(const l3_table *table, const l3_format *format);

/* Makes the next frame a first one. */
L3_API void l3_reset_history(l3_history *history);

/* Finds how a whole frame has moved, so that `format->history` can be moved to match. A change of exposure,
 * gain, white balance or noise carries the history over. A cut, another size or another table drops it. The
 * scratch is that of l3_render, and is best that much for each of the history's threads. */
L3_API l3_status l3_follow(const l3_table *table, const l3_format *format, l3_input codes, void *scratch,
                           size_t scratch_bytes);

#ifdef __cplusplus
}
#endif
#endif
