/* Starts a part of a camera's frame: lays out the scratch, and fills in what holds for the whole of it. */
#include "l3_stages.h"

#define ALIGNMENT 64

enum {
    READ,
    MENDED,
    TONED,
    CODES,
    PATTERNS,
    FIELDS,
    MATRIX,
    LEVELS,
    RESULTS,
    LINEAR,
    COLOURS,
    KIN,
    EXCESS,
    FILTER,
    PARTS
};

static const l3_stages *stages_for(int32_t path) {
#ifdef L3_X86
    if ((path == L3_FASTEST || path == L3_AVX512) && l3_has_path(L3_AVX512)) return &l3_avx512_stages;
    if ((path == L3_FASTEST || path == L3_AVX2) && l3_has_path(L3_AVX2)) return &l3_avx2_stages;
#endif
    (void)path;
    return &l3_portable_stages;
}

static size_t pitch_of(const l3_camera *c) {
    return (size_t)(c->format.width + L3_MAX_BATCH - 1) / L3_MAX_BATCH * L3_MAX_BATCH + 2 * L3_BORDER;
}

l3_levels l3_filter_levels(const l3_camera *c, int32_t *gains) {
    for (int32_t site = 0; site < c->tuning.info.tile_height * c->tuning.info.tile_width; site++)
        gains[site] = l3_clamp(c->parameters.gains[c->tuning.channel_of_site[site]], 0, 256 * L3_ONE);
    return (l3_levels){0, L3_WHITE, gains};
}

l3_format l3_filter_format(const l3_camera *c, const l3_levels *levels) {
    l3_format f = c->format;
    f.packing = L3_CODES32, f.samples = L3_PLANES32, f.levels = levels, f.headroom = c->look.headroom;
    f.signed_codes = 0, f.expansion = NULL, f.wide_expansion = NULL, f.statistics = NULL;
    f.shot_noise = c->look.shot_noise, f.read_noise = c->look.read_noise;
    return f;
}

/* The bytes of each part of the scratch, and of all; 0 if they cannot be addressed. */
static size_t plan(const l3_camera *c, size_t parts[PARTS]) {
    const l3_tuning_info *n = &c->tuning.info;
    const size_t row = 4 * pitch_of(c), outputs = (size_t)n->outputs;
    const l3_levels levels = {0, L3_WHITE, NULL};
    const l3_format format = l3_filter_format(c, &levels);
    size_t total = ALIGNMENT;
    parts[READ] = row * (size_t)(2 * l3_defect_reach(c) + 1);
    parts[MENDED] = row * (size_t)(2 * l3_highlight_reach(c) + 1);
    parts[TONED] = row / 2 * 3 * L3_TONED_PLANES;
    parts[CODES] = row / 2, parts[LEVELS] = row;
    parts[PATTERNS] = 4 * L3_PATTERNS * L3_PATTERN * (size_t)n->tile_height;
    parts[FIELDS] = 4 * l3_field_pitch(pitch_of(c)) * (size_t)l3_max(n->tile_width, L3_RECOVERED);
    parts[MATRIX] = 4 * (4 * (outputs + 1) + (size_t)(n->tile_height * n->tile_width));
    parts[RESULTS] = row * 2 * outputs;
    parts[LINEAR] = row * (outputs > 3 ? outputs : 3);
    parts[COLOURS] = l3_is_yuv(c->format.samples) ? 2 * 3 * l3_colour_pitch(&c->format) : 0;
    parts[KIN] = 2 * L3_NEIGHBOURS * (size_t)(n->tile_height * n->tile_width);
    parts[EXCESS] = row / 2 * (size_t)l3_excess_rows(c);
    parts[FILTER] = c->table ? l3_fast_scratch_bytes(c->table, &format) : 0;
    for (int part = 0; part < PARTS; part++) {
        parts[part] = (parts[part] + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
        if (parts[part] > SIZE_MAX - total) return 0;
        total += parts[part];
    }
    return c->table && !parts[FILTER] ? 0 : total;
}

size_t l3_camera_scratch_bytes(const l3_camera *c) {
    size_t parts[PARTS];
    return l3_is_open(c) ? plan(c, parts) : 0;
}

/* A code's level is (clip(code - black, -most, most) << shift) * factor >> 30, less the rest of its black. */
static void set_scale(l3_flow *s) {
    const int floats = s->format.packing == L3_FLOATS;
    const int32_t span = floats ? L3_WHITE : l3_span(s->camera);
    while (span << s->scale.shift <= L3_WHITE / 2) s->scale.shift++;
    s->scale.factor = (int32_t)((((int64_t)1 << 54) - 1) / (span << s->scale.shift) + 1);
    s->scale.black = floats ? 0 : s->camera->tuning.info.black_level;
    s->scale.most = 14 * span,
    s->scale.least = 5 * (L3_WHITE / span); /* some frames' codes go in steps of 4 */
}

/* The level of a grey at which the first of the colours clips, with 65536 for white. */
static int32_t first_clip(const l3_camera *c) {
    int64_t least = 16 * L3_ONE;
    for (int32_t k = 0; k < c->tuning.info.colours; k++) {
        const int32_t channel = c->tuning.info.metered[k], ceiling = c->tuning.ceilings[channel];
        const int64_t own = (int64_t)ceiling * 256 / l3_max(c->parameters.neutral[channel], 1);
        least = own < least ? own : least;
    }
    return (int32_t)least;
}

static void set_patterns(l3_flow *s) {
    const l3_camera *c = s->camera;
    const l3_tuning *t = &c->tuning;
    const int32_t tile = t->info.tile_width, grey = first_clip(c);
    for (int32_t y = 0; y < t->info.tile_height; y++)
        for (int32_t x = 0; x < tile; x++) {
            const int32_t site = l3_site_of(c, x, y), channel = t->channel_of_site[site];
            const int64_t limit = (int64_t)grey * c->parameters.neutral[channel] >> 8;
            int32_t own[L3_PATTERNS] = {l3_slot_of(c, channel),
                                        t->info.shading_planes ? t->plane_of_site[site] : 0};
            if (s->format.packing != L3_FLOATS)
                own[L3_BLACK_PATTERN] = l3_clamp(t->blacks[site], -L3_WHITE, L3_WHITE);
            own[L3_CEILING_PATTERN] = l3_ceiling(c, channel);
            own[L3_LIMIT_PATTERN] = limit > 0 && limit < L3_MOST_LEVEL && channel != t->info.infrared
                                        ? (int32_t)limit
                                        : L3_MOST_LEVEL;
            for (int32_t k = 0; k < c->slots && s->window; k++)
                own[L3_MEAN_PATTERNS + k] =
                    -(16 * L3_STOP + l3_log(l3_members(c, k, x, y, s->window)) + c->look.log_neutrals[k]) >>
                    4;
            for (int32_t k = 0; k < L3_PATTERNS; k++) {
                int32_t *pattern = l3_patterns(s, 0, y) - L3_BORDER / 2 + k * L3_PATTERN;
                for (int32_t at = (x + L3_BORDER / 2) % tile; at < L3_PATTERN; at += tile)
                    pattern[at] = own[k];
            }
        }
}

/* An IEEE 754 single times 2^`bits`, within 2^40. */
static int64_t fixed_of(uint32_t single, int32_t bits) {
    const int32_t shift = l3_clamp((int32_t)(single >> 23 & 255) - 150 + bits, -24, 16);
    const int64_t mantissa = (single & 0x7FFFFF) | 0x800000;
    const int64_t size = shift < 0 ? mantissa >> -shift : mantissa << shift;
    return single >> 31 ? -size : size;
}

static int32_t narrowed(int64_t value) {
    return (int32_t)(value > INT32_MAX ? INT32_MAX : value < -INT32_MAX ? -INT32_MAX : value);
}

/* The rows of colour and of infrared, each with a constant. They take the filter's results in its own units.
 */
static void set_matrix(l3_flow *s) {
    const l3_camera *c = s->camera;
    const int32_t outputs = c->tuning.info.outputs, has_matrix = l3_runs(c, L3_COLOUR);
    int32_t factor = L3_ONE, zero = 0;
    if (s->part.from < L3_AT_RESULTS) {
        const int32_t scale = l3_max(narrowed(fixed_of(c->table->info.scale_bits, 8)), 1);
        factor = narrowed((((int64_t)1 << 40) + scale / 2) / scale);
        zero = narrowed((int64_t)narrowed(fixed_of(c->table->info.offset_bits, 26)) * scale >> 26);
    }
    s->unit[0] = factor, s->unit[1] = -narrowed((int64_t)zero * factor >> 16);
    s->mixes = s->part.to == L3_AT_PICTURE || (s->part.to == L3_AT_LINEAR && has_matrix);
    s->planes = s->mixes ? 3 : outputs;
    for (int32_t k = 0, *row = s->matrix; k < 4; k++, row += outputs + 1) {
        int64_t sum = 0;
        for (int32_t o = 0; o < outputs; o++) {
            const int32_t own = k == 3       ? c->parameters.infrared[o]
                                : has_matrix ? c->parameters.matrix[k * outputs + o]
                                             : L3_ONE * (o == l3_min(k, outputs - 1));
            sum += row[o] = narrowed(((int64_t)own * factor + 32768) >> 16);
        }
        row[outputs] = -narrowed((int64_t)narrowed(sum) * zero >> 16);
    }
}

/* The filter gives the rows from `first` to `end`, and is fed from the first row that they depend on. */
static l3_status start_filter(l3_flow *s, int32_t first, int32_t end, void *scratch, size_t bytes) {
    const l3_camera *c = s->camera;
    const l3_region region = {0, first, c->format.width, end - first};
    int32_t *gains = s->matrix + 4 * (c->tuning.info.outputs + 1);
    s->filter_levels = l3_filter_levels(c, gains);
    const l3_format format = l3_filter_format(c, &s->filter_levels);
    const l3_status status = l3_begin(&s->filter, c->table, &format, &region, scratch, bytes);
    s->next_levels = s->filter.pushed = l3_max(s->filter.next_row - l3_copied_rows(c->table), 0);
    return status;
}

l3_status l3_camera_begin(l3_flow *s, const l3_camera *c, const l3_part *part, void *scratch, size_t bytes) {
    size_t parts[PARTS];
    void *starts[PARTS];
    const size_t needed = plan(c, parts);
    const l3_tuning_info *n = &c->tuning.info;
    const int filters = part->from < L3_AT_RESULTS && part->to >= L3_AT_RESULTS;
    if (!scratch || (filters && !c->table)) return L3_BAD_ARGUMENT;
    if (!needed || bytes < needed) return needed ? L3_SHORT_BUFFER : L3_BAD_SIZE;
    unsigned char *at = (unsigned char *)scratch + (ALIGNMENT - (uintptr_t)scratch % ALIGNMENT) % ALIGNMENT;
    for (int k = 0; k < PARTS; at += parts[k++]) starts[k] = k == FILTER ? at : memset(at, 0, parts[k]);

    memset(s, 0, sizeof *s);
    s->camera = c, s->stages = stages_for(c->format.path), s->format = c->format, s->part = *part;
    s->pitch = pitch_of(c), s->pixel_share = ((int64_t)1 << 32) / c->format.width;
    s->read.ring = starts[READ], s->mended.ring = starts[MENDED], s->toned.ring = starts[TONED];
    s->codes = starts[CODES], s->patterns = starts[PATTERNS], s->fields = starts[FIELDS];
    s->matrix = starts[MATRIX], s->levels = starts[LEVELS], s->results = starts[RESULTS];
    s->linear = starts[LINEAR], s->colour_rows = starts[COLOURS], s->neighbours = starts[KIN];
    s->lists = l3_runs(c, L3_DEFECTS) && n->defect_count;
    s->searches = l3_runs(c, L3_DEFECTS | L3_DEFECT_SEARCH) &&
                  c->format.height >= 4 * l3_max(n->tile_height, 2) &&
                  c->format.width >= 4 * l3_max(n->tile_width, 2) &&
                  (c->parameters.shot_noise > 0 || c->parameters.read_noise > 0);
    s->shades = l3_runs(c, L3_SHADING) && c->parameters.shading[0] && c->parameters.shading[1];
    s->window = l3_runs(c, L3_HIGHLIGHTS) ? c->window : 0;
    s->read.reach = l3_defect_reach(c), s->mended.reach = l3_highlight_reach(c);
    s->toned.reach = part->to == L3_AT_PICTURE && c->look.sharpen;
    s->next_out = part->top, s->next_levels = s->toned.next = l3_max(part->top - s->toned.reach, 0);
    if (part->from == L3_AT_CODES) set_scale(s), set_patterns(s), l3_find_neighbours(c, s->neighbours);
    if (part->to >= L3_AT_RESULTS) set_matrix(s);
    if (filters) l3_start_excess(s, starts[EXCESS]);
    const int32_t end = l3_min(part->top + part->rows + s->toned.reach, c->format.height);
    const l3_status status =
        filters ? start_filter(s, s->toned.next, end, starts[FILTER], parts[FILTER]) : L3_OK;
    s->mended.next = l3_max(s->next_levels - s->mended.reach, 0);
    s->read.next = l3_max(s->mended.next - s->read.reach, 0);
    return status;
}
