/* The stages before the filter. Plain C that each path compiles for its own processor. A mended row holds
 * twice each level, plus 1 if the sample was clipped. */

L3_FUNCTION void read_levels(const l3_flow *s, int32_t y, const void *row, int32_t *levels) {
    const l3_format *f = &s->format;
    const int32_t black = s->scale.black, most = s->scale.most, factor = s->scale.factor,
                  shift = s->scale.shift;
    const size_t batch_bytes = BATCH * (size_t)l3_packing_bits(f->packing) / 8;
    const void *stored = row;
    if (!l3_is_wide_packing(f->packing) && (f->packing || f->expansion)) {
        unpack(f, row, 0, f->width, s->codes);
        if (f->expansion) expand(f, 0, f->width, s->codes);
        row = s->codes;
    }
    BATCHES (x, s) {
        const int32_t *L3_RESTRICT blacks = l3_patterns(s, x, y) + L3_BLACK_PATTERN * L3_PATTERN;
        int32_t *L3_RESTRICT own = levels + x, codes[BATCH];
        fetch_row_ahead(stored, s->frame.stride + (size_t)x / BATCH * batch_bytes, batch_bytes);
        if (f->width - x >= BATCH) widen(f, row, x, BATCH, codes);
        else widen(f, row, x, f->width - x, memset(codes, 0, sizeof codes));
        ALONG (i, BATCH)
            codes[i] = (int32_t)((uint32_t)(l3_clamp(codes[i], black - most, black + most) - black) << shift);
        weigh(codes, 0, &factor, 1, 30, own);
        ALONG (i, BATCH) own[i] -= blacks[i];
    }
}

/* A quick first look for the pixels that stand out from those a tile away, both down and across. Theirs are
 * the negative numbers in `out`. */
L3_INLINE int find_suspects(const l3_flow *s, const int32_t *const *rows, int32_t x,
                            int32_t *L3_RESTRICT out) {
    const l3_tuning_info *n = &s->camera->tuning.info;
    const int32_t *own = rows[0] + x, *above = rows[-n->tile_height] + x, *below = rows[n->tile_height] + x;
    const int32_t *left = own - n->tile_width, *right = own + n->tile_width;
    const int32_t shot = s->camera->look.log_shot, knee = s->camera->look.noise_knee, least = s->scale.least;
    int32_t gaps[BATCH], highs[BATCH], any = 0;
    ALONG (i, BATCH) {
        const int32_t a = l3_min(l3_max(above[i], left[i]), l3_max(right[i], below[i]));
        const int32_t b = l3_max(l3_min(above[i], left[i]), l3_min(right[i], below[i]));
        const int32_t low = l3_min(a, b), high = l3_max(a, b);
        gaps[i] = l3_max(own[i] - high, low - own[i]), highs[i] = high;
        any |= out[i] = l3_max(high - low, (high >> 3) + least) - gaps[i];
    }
    if (any >= 0) return 0;
    any = 0;
    ALONG (i, BATCH) {
        const int32_t middle = l3_min(highs[i], (own[i] + highs[i]) >> 1);
        any |= out[i] &= 5 * L3_DEVIATION(l3_rough_log, l3_rough_power, shot, knee, middle) - gaps[i];
    }
    return any < 0;
}

L3_FUNCTION void fill_defects(const l3_flow *s, const int32_t *const *rows, int32_t x, int32_t y,
                              int32_t *L3_RESTRICT levels, uint8_t *found) {
    const int32_t count = l3_min(BATCH, s->format.width - x);
    int32_t suspects[BATCH], any = s->searches && find_suspects(s, rows, x, suspects) ? -1 : 0;
    if (!s->searches) memset(suspects, 0, sizeof suspects);
    if (s->lists)
        ALONG (i, BATCH) any |= suspects[i] |= -(levels[i] == L3_LISTED);
    for (int32_t at = 0; any < 0 && at < count; at += 8) {
        int32_t some = 0;
        EACH (i, 8) some |= suspects[at + i];
        for (int32_t i = at; some < 0 && i < l3_min(at + 8, count); i++) {
            if (suspects[i] >= 0 || (levels[i] != L3_LISTED && !l3_is_defect(s, rows, x + i, y))) continue;
            levels[i] = l3_filled(s, rows, x + i, y);
            if (found) found[x + i] = 1;
        }
    }
}

/* Row `y` of a plane of shading, for this light, with 65536 for 1. */
L3_INLINE void shading_row(const l3_camera *c, int32_t plane, int32_t y, int32_t *L3_RESTRICT gains) {
    const l3_tuning_info *n = &c->tuning.info;
    const int32_t place = l3_among_nodes(y, c->format.height, n->shading_rows), down = place >> 5 & 2047;
    const int32_t columns = n->shading_columns, share = c->parameters.shading_share >> 8;
    const int32_t first = (plane * n->shading_rows + (place >> 16)) * columns;
    const uint16_t *a = c->parameters.shading[0] + first, *b = c->parameters.shading[1] + first;
    const uint16_t *next_a = a + columns, *next_b = b + columns;
    ALONG (i, columns) {
        const int32_t above = (a[i] * 256 + (b[i] - a[i]) * share) >> 4;
        const int32_t below = (next_a[i] * 256 + (next_b[i] - next_a[i]) * share) >> 4;
        gains[i] = above + ((below - above) * down >> 11);
    }
}

/* The gain that the sites have in common. It waits until after the filter, which so sees the sensor's own
 * noise in the corners too. */
L3_FUNCTION void falloff_row(const l3_camera *c, int32_t y, int32_t *L3_RESTRICT falloff) {
    const l3_tuning_info *n = &c->tuning.info;
    const int32_t columns = n->shading_columns, sites = n->tile_height * n->tile_width;
    int32_t gains[L3_GRID_ROOM];
    memset(falloff, 0, sizeof gains);
    for (int32_t plane = 0; plane < n->shading_planes; plane++) {
        const uint32_t share = (c->plane_sites[plane] * 4096u + (uint32_t)sites / 2) / (uint32_t)sites;
        shading_row(c, plane, y, gains);
        ALONG (i, columns) falloff[i] += (int32_t)((uint32_t)gains[i] * share >> 12);
    }
}

/* Lays out what is left of the shading of each plane in row `y`; returns how many those are. */
L3_FUNCTION int32_t lay_ratios(const l3_flow *s, int32_t y, int32_t *planes) {
    const int32_t columns = s->camera->tuning.info.shading_columns;
    int32_t falloff[L3_GRID_ROOM], ratios[L3_GRID_ROOM] = {0}, count = 0;
    falloff_row(s->camera, y, falloff);
    for (int32_t x = 0; x < s->camera->tuning.info.tile_width; x++) {
        int32_t known = 0;
        planes[count] = l3_patterns(s, x, y)[L3_PLANE_PATTERN * L3_PATTERN];
        while (planes[known] != planes[count]) known++;
        if (known < count) continue;
        shading_row(s->camera, planes[count], y, ratios);
        ALONG (i, columns)
            ratios[i] = l3_power(l3_min(l3_log(ratios[i]) - l3_log(falloff[i]), 3 * L3_STOP) + 16 * L3_STOP);
        lay_field(s, count++, ratios, columns, 0, 7 * L3_ONE);
    }
    return count;
}

L3_INLINE void even_out(const l3_flow *s, const int32_t *planes, int32_t count, const int32_t *pattern,
                        int32_t x, int32_t *L3_RESTRICT levels) {
    int32_t gains[BATCH], own[BATCH];
    spread_field(s, 0, x, gains);
    for (int32_t k = 1; k < count; k++) {
        const int32_t plane = planes[k];
        spread_field(s, k, x, own);
        ALONG (i, BATCH) gains[i] = pattern[i] == plane ? own[i] : gains[i];
    }
    scale_each(levels, gains, 16);
    ALONG (i, BATCH) levels[i] = l3_clamp(levels[i], -L3_MOST_LEVEL, L3_MOST_LEVEL);
}

L3_FUNCTION void mend(l3_flow *s, int32_t y, uint8_t *found) {
    const l3_camera *c = s->camera;
    const int32_t width = c->format.width, reach = s->read.reach;
    const int32_t *around[2 * L3_MOST_REACH + 1], *const *rows = around + reach;
    int32_t planes[16];
    const int32_t uneven = s->shades && c->tuning.info.shading_planes > 1 ? lay_ratios(s, y, planes) : 0;
    int32_t *mended = l3_ring_row(s, s->mended.ring, s->mended.reach, y);
    for (int32_t down = -reach; down <= reach; down++) {
        const int32_t row = l3_folded(y + down, c->format.height, c->tuning.info.tile_height);
        around[reach + down] = l3_ring_row(s, s->read.ring, reach, row);
    }
    BATCHES (x, s) {
        const int32_t *patterns = l3_patterns(s, x, y),
                      *ceilings = patterns + L3_CEILING_PATTERN * L3_PATTERN;
        int32_t levels[BATCH], clipped[BATCH];
        memcpy(levels, rows[0] + x, sizeof levels);
        if (s->searches || s->lists) fill_defects(s, rows, x, y, levels, found);
        ALONG (i, BATCH) clipped[i] = levels[i] >= ceilings[i];
        if (uneven) even_out(s, planes, uneven, patterns + L3_PLANE_PATTERN * L3_PATTERN, x, levels);
        ALONG (i, BATCH) (mended + x)[i] = 2 * levels[i] + clipped[i];
    }
    for (int32_t i = 1; i <= s->window; i++) {
        mended[-i] = mended[l3_inside(-i, width, c->tuning.info.tile_width, 0)];
        mended[width - 1 + i] = mended[l3_inside(width - 1 + i, width, c->tuning.info.tile_width, 0)];
    }
}
