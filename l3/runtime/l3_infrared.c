/* The infrared that a filter clips. By day its range ends at the infrared of a white surface, so that blown
 * highlights stay white. What the sensor measured above that goes around the filter, bilinearly. */
#include "l3_stages.h"

/* The least shift, down or across, after which the infrared sites repeat. */
static int32_t period_of(const l3_camera *c, int32_t down, int32_t across) {
    const l3_tuning_info *n = &c->tuning.info;
    for (int32_t step = 1;; step++) {
        int32_t differ = 0;
        for (int32_t y = 0; y < n->tile_height; y++)
            for (int32_t x = 0; x < n->tile_width; x++)
                differ |= (l3_channel_of(c, x, y) == n->infrared) !=
                          (l3_channel_of(c, x + step * across, y + step * down) == n->infrared);
        if (!differ) return step;
    }
}

int32_t l3_excess_rows(const l3_camera *c) {
    if (c->tuning.info.infrared < 0 || !c->table) return 0;
    const int32_t reach = period_of(c, 1, 0) - 1;
    const int waits_for_them = 2 * reach <= c->table->info.patch - c->table->info.block;
    return waits_for_them ? l3_delay_rows(c->table) + reach + 4 : 0;
}

void l3_start_excess(l3_flow *s, uint16_t *ring) {
    const l3_camera *c = s->camera;
    const int32_t channel = c->tuning.info.infrared;
    int32_t is_given = 0;
    for (int32_t o = 0; o < c->tuning.info.outputs; o++) is_given |= c->parameters.infrared[o];
    if (!is_given || !(s->excess.rows = l3_excess_rows(c))) return;
    const int64_t ceiling = (int64_t)l3_min(c->tuning.model_neutral[channel], L3_ONE) << 24;
    const int64_t limit =
        (ceiling << (l3_is_wide(c->table) ? c->look.headroom : 0)) / l3_max(c->parameters.gains[channel], 1);
    if (limit >= L3_WHITE) return;
    s->excess.ring = ring, s->excess.limit = (int32_t)limit;
    s->excess.down = period_of(c, 1, 0), s->excess.across = period_of(c, 0, 1);
    for (int32_t y = 0; y < s->excess.down; y++)
        for (int32_t x = 0; x < s->excess.across; x++)
            s->excess.weight += (l3_channel_of(c, x, y) == channel) * s->excess.down * s->excess.across;
}

/* A row's excess over 2^8, and before it whether it has any. */
static uint16_t *excess_row(const l3_flow *s, int32_t y) {
    return s->excess.ring + (size_t)(y % s->excess.rows) * s->pitch + 1;
}

void l3_keep_excess(const l3_flow *s, int32_t y) {
    uint16_t *row = memset(excess_row(s, y), 0, 2 * (size_t)s->format.width), any = 0;
    for (int32_t first = 0, step = s->excess.across; first < step; first++)
        if (l3_channel_of(s->camera, first, y) == s->camera->tuning.info.infrared)
            for (int32_t x = first; x < s->format.width; x += step)
                any |= row[x] = l3_saturate((s->levels[x] >> 8) - (s->excess.limit >> 8));
    row[-1] = any;
}

void l3_add_excess(const l3_flow *s, int32_t left, int32_t y, int32_t count, int32_t *levels) {
    const int32_t down = s->excess.down, across = s->excess.across, width = s->format.width;
    for (int32_t dy = 1 - down; dy < down; dy++) {
        const uint16_t *row = excess_row(s, l3_inside(y + dy, s->format.height, down, 0));
        const int32_t share = (down - l3_max(dy, -dy)) * 65536 / s->excess.weight;
        for (int32_t i = 0, x = left; row[-1] && i < count && x < width; i++, x++) {
            int32_t sum = 0;
            for (int32_t dx = 1 - across; dx < across; dx++)
                sum += (across - l3_max(dx, -dx)) * row[l3_inside(x + dx, width, across, 0)];
            levels[i] = l3_min(levels[i], L3_MOST_LEVEL) + l3_scaled(sum, share, 8);
        }
    }
}
