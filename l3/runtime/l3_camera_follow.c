/* A camera's frame for a temporal filter. The history must match the mosaic that the filter will see, so the
 * frame is mended here, and l3_camera_render takes it from the history. */
#include "l3_moving.h"
#include "l3_stages.h"

typedef struct {
    const l3_camera *camera;
    l3_input codes;
} frame;

static void mend_rows(const void *source, const l3_stream *filter, int32_t top, int32_t end, void *scratch,
                      size_t bytes) {
    const frame *f = source;
    const l3_part part = {.from = L3_AT_CODES, .to = L3_AT_LEVELS, .top = top, .rows = end - top};
    l3_flow s;
    if (l3_camera_begin(&s, f->camera, &part, scratch, bytes) != L3_OK) return;
    s.frame = f->codes;
    for (int32_t y = top; y < end && l3_make_levels(&s); y++) l3_keep_row(filter, y, s.levels);
}

l3_status l3_camera_follow(const l3_camera *c, l3_input codes, void *scratch, size_t scratch_bytes) {
    if (!l3_is_open(c) || !c->table) return L3_BAD_ARGUMENT;
    if (!c->format.history || !l3_remembered(c->table)) return L3_OK;
    int32_t gains[L3_MAX_SITES];
    const l3_levels levels = l3_filter_levels(c, gains);
    const l3_format format = l3_filter_format(c, &levels);
    frame f = {c, codes};
    const l3_status status = l3_check_codes(&c->format, &f.codes);
    if (status != L3_OK) return status;
    return l3_follow_rows(c->table, &format, mend_rows, &f, (l3_output){scratch, scratch_bytes, 0},
                          l3_camera_scratch_bytes(c));
}
