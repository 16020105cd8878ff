/* What wide input needs once a frame: each site's factor and ceiling. l3_wide.h has the work on pixels. */
#include "l3_kernel.h"

#define MAX_SHIFT 24

int l3_is_wide(const l3_table *table) { return table && l3_on_wide_roots(table); }

int l3_reads_wide(const l3_table *t, const l3_format *f) {
    return l3_on_wide_roots(t) || l3_is_wide_packing(f->packing) || f->wide_expansion ||
           (f->levels && f->levels->white_level > 65535);
}

l3_levels l3_frame_levels(const l3_table *t, const l3_format *f) {
    l3_levels levels = {t->info.black_level, t->info.white_level, NULL};
    if (f->levels) levels = *f->levels;
    if (f->packing == L3_FLOATS) levels.black_level = 0, levels.white_level = L3_MAX_WHITE;
    return levels;
}

static uint64_t nearest(uint64_t numerator, uint64_t denominator) {
    return (numerator + denominator / 2) / denominator;
}

/* The highest level that counts at a site. Any other table clips its own codes later. */
static uint64_t ceiling_at(const l3_table *t, int32_t site) {
    const uint64_t most = 2 * L3_WIDE_WHITE - 1;
    if (!l3_on_wide_roots(t)) return most;
    const uint64_t codes = (uint64_t)l3_max(t->ceilings[site] - t->info.black_level, 0);
    const uint64_t level = codes * L3_WIDE_WHITE / (uint64_t)(t->info.white_level - t->info.black_level);
    return level < most ? level : most;
}

void l3_start_wide(l3_stream *s, struct l3_site_scale *sites) {
    const l3_table *t = s->table;
    const l3_levels levels = l3_frame_levels(t, &s->format);
    const int32_t span = levels.white_level - levels.black_level, headroom = s->format.headroom;

    /* Codes are shifted until the filter's range takes 25 bits, which leaves their factors about 20. */
    int32_t shift = 25 - headroom;
    for (int32_t rest = span; rest; rest >>= 1) shift--;
    shift = l3_min(l3_max(shift, 0), MAX_SHIFT);
    for (int32_t site = 0; site < t->info.tile_height * t->info.tile_width; site++) {
        const uint64_t gain = levels.gains ? (uint64_t)levels.gains[site] : 65536;
        const uint64_t factor = nearest(gain << (29 - headroom - shift), (uint64_t)span);
        sites[site].factor = factor < INT32_MAX ? l3_max((int32_t)factor, 1) : INT32_MAX;
        const uint64_t top = nearest(ceiling_at(t, site) << 16, (uint64_t)sites[site].factor << shift);
        sites[site].top = top < 1u << (30 - shift) ? (int32_t)top : 1 << (30 - shift);
    }
    s->wide.sites = sites, s->wide.shift = shift, s->wide.black = levels.black_level;
    /* A clipped code stays clipped whatever its gain, unless there is room for what lies above white. */
    s->wide.clipped = headroom > 0 || t->info.margin ? INT32_MAX : levels.white_level;
}

void l3_count_wide(const l3_stream *s, int32_t x, int32_t y, const int32_t *codes, int32_t count,
                   l3_statistics *statistics) {
    const int32_t shift = l3_bin_shift(s, statistics), tile = s->table->info.tile_width;
    const int32_t first = l3_max(x, s->region.x), end = l3_min(x + count, s->region.x + s->region.width);
    for (int32_t start = first; start < l3_min(first + tile, end); start++) {
        const int32_t site = l3_site(s, start, y);
        for (int32_t at = start; at < end; at += tile) {
            const int32_t code = l3_max(codes[at - x], 0);
            statistics->sums[site] += (uint32_t)code, statistics->counts[site]++;
            statistics->histogram[l3_min(code >> shift, L3_BINS - 1)]++;
        }
    }
}
