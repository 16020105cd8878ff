/* Starts a frame: chooses its path and its schedule, and lays out the scratch.
 *
 * Smoothing finishes a row long after it was filtered. With scratch to spare, the results wait in a ring. In
 * less, a table keeps only the codes and each block's choice of filter, and filters the row a second time. */
#include "l3_kernel.h"

#define ALIGNMENT 64

static const l3_kernel *kernel_for(int32_t path) {
    const int any = path == L3_FASTEST;
#ifdef L3_X86
    if ((any || path == L3_AVX512) && __builtin_cpu_supports("avx512vnni") &&
        __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl") &&
        __builtin_cpu_supports("avx512dq"))
        return &l3_avx512_kernel;
    if ((any || path == L3_AVX2) && __builtin_cpu_supports("avx2")) return &l3_avx2_kernel;
#endif
#ifdef L3_ARM
    if (any || path == L3_NEON) return &l3_neon_kernel;
#endif
#ifdef L3_DSP
    if (any || path == L3_CORTEX_M) return &l3_cortex_m_kernel;
#endif
    return any || path == L3_PORTABLE ? &l3_portable_kernel : NULL;
}

int l3_has_path(int32_t path) { return kernel_for(path) != NULL; }

/* Unless whole rows are held, results pass through a chunk at a time. A path may pass a row's end by three
 * blocks of each phase. */
static size_t row_stride(const l3_table *t, const l3_format *format, int holds_rows) {
    const int32_t periods = holds_rows ? format->width / t->period_x + 5 : kernel_for(format->path)->chunk;
    return 4 * (size_t)(periods * t->period_x);
}

/* A run of blocks may start at the last one. */
static size_t grid_pitch(const l3_table *t, const l3_format *format) {
    const int32_t columns = (format->width - 2) / t->info.block + 2;
    return t->info.passes ? (size_t)(columns + 2 * L3_RUN - 2) / L3_RUN * L3_RUN : 0;
}

/* A second filtering needs all that smoothing holds back. */
static int32_t ring_rows(const l3_table *t, int holds_rows) {
    const l3_info *n = &t->info;
    return l3_copied_rows(t) +
           (n->passes && !holds_rows ? l3_reach(t) * n->block + (n->patch + n->block) / 2 : 0);
}

enum {
    LINES,
    LATE_LINES,
    CHOICES,
    RING,
    RESULTS,
    WORK,
    FLUXES,
    FIRSTS,
    PLANES,
    SPANS,
    COLOURS,
    SITES,
    MOVED,
    PARTS
};

/* The bytes of each part of the scratch, and of all; 0 if they cannot be addressed. */
static size_t plan(const l3_table *t, const l3_format *format, int holds_rows, size_t parts[PARTS]) {
    const l3_info *n = &t->info;
    const l3_kernel *kernel = kernel_for(format->path);
    const int32_t spare_periods = 2 + (kernel->lanes ? kernel->chunk + L3_OVERREACH : 0);
    const size_t columns = (size_t)(format->width + spare_periods * t->period_x + n->patch);
    const size_t slots = (size_t)l3_reach(t) + 1, held = holds_rows ? slots : 1,
                 pitch = grid_pitch(t, format);
    const size_t outputs = (size_t)n->outputs, run = n->passes ? L3_RUN : 0, twice = n->passes && !holds_rows;
    size_t total = ALIGNMENT;
    if ((uint64_t)slots * columns * (uint64_t)t->groups > SIZE_MAX / 128) return 0;
    if (t->program && l3_program_bytes(t, format->width) > SIZE_MAX / 4) return 0;
    parts[LINES] =
        2 * (columns * (size_t)(t->program ? 1 : n->patch) + L3_SLIDE_ROWS * (size_t)n->block + 32);
    parts[LATE_LINES] = twice * parts[LINES];
    parts[CHOICES] = twice * 2 * slots * pitch;
    parts[RING] = 2 * (size_t)format->width * (size_t)ring_rows(t, holds_rows);
    parts[RESULTS] = 4 * (held * l3_slot_words(t, row_stride(t, format, holds_rows)) +
                          (t->program || n->passes ? 24 * L3_RUN : 0));
    parts[WORK] =
        kernel->lanes ? 4 * l3_work_words(t, kernel->chunk) : 2 * (size_t)((n->features + 7) / 8 * 8);
    if (t->program) parts[WORK] = (size_t)l3_program_bytes(t, format->width);
    parts[FLUXES] = 2 * outputs * (run + pitch);
    parts[FIRSTS] = 2 * held * outputs * pitch;
    parts[PLANES] = 2 * slots * (2 * outputs + 3) * pitch;
    parts[SPANS] = 4 * 4 * (size_t)t->groups * run;
    if (t->program)
        parts[SPANS] = 4 * (outputs + 4 * (size_t)t->groups) * (kernel->lanes ? L3_MAX_BATCH : L3_RUN);
    parts[COLOURS] = l3_is_yuv(format->samples) ? L3_COLOUR_ROWS * 3 * l3_colour_pitch(format) : 0;
    parts[SITES] = l3_reads_wide(t, format)
                       ? sizeof(struct l3_site_scale) * (size_t)(n->tile_height * n->tile_width)
                       : 0;
    parts[MOVED] = l3_remembered(t) ? sizeof(struct l3_moved) + 2 * L3_SQUARE * (size_t)format->width *
                                                                    (size_t)(l3_remembered(t) + 1)
                                    : 0;
    for (int part = 0; part < PARTS; part++) {
        parts[part] = (parts[part] + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
        total += parts[part];
    }
    return total;
}

/* A neural filter always gives whole rows. */
static int prefers_rows(const l3_table *t) { return t->program || t->info.passes; }

size_t l3_fast_scratch_bytes(const l3_table *table, const l3_format *format) {
    size_t parts[PARTS];
    return l3_check_format(table, format) == L3_OK ? plan(table, format, prefers_rows(table), parts) : 0;
}

size_t l3_scratch_bytes(const l3_table *table, const l3_format *format) {
    size_t parts[PARTS];
    const size_t fast = l3_fast_scratch_bytes(table, format);
    const size_t lean = fast && !table->program ? plan(table, format, 0, parts) : fast;
    return lean < fast ? lean : fast;
}

/* Work covers the region and what smoothing reaches of the frame around it. It starts on a whole period
 * across, and on a whole block down. */
static void place(l3_stream *s) {
    const l3_table *t = s->table;
    const l3_format *f = &s->format;
    const l3_region *r = &s->region;
    const int32_t block = t->info.block, halo = l3_reach(t) * block, overlap = t->info.patch - block;
    const int32_t x = l3_max(r->x - halo, 0), y = l3_max(r->y - halo, 0);
    const int32_t first_block = x - (x + f->origin_x) % block;
    l3_grid *grid = &s->grid;
    s->left = x - (x + f->origin_x) % t->period_x;
    s->right = l3_min(r->x + r->width + halo, f->width);
    s->bottom = l3_min(r->y + r->height + halo, f->height);
    s->columns = (s->right - s->left + t->period_x - 1) / t->period_x * t->period_x + overlap;
    s->next_block_row = grid->top = y - (y + f->origin_y) % block;
    s->next_row = s->next_block_row - overlap / 2;
    s->row_stride = row_stride(t, f, s->holds_rows);
    s->late.next_row = r->y - (r->y + f->origin_y) % block - overlap / 2;
    grid->rows = (s->bottom - grid->top + block - 1) / block;
    grid->columns = (s->right - first_block + block - 1) / block;
    grid->left = first_block;
    grid->whole = (size_t)(grid->columns + L3_RUN - 1) / L3_RUN * L3_RUN;
    grid->pitch = grid_pitch(t, f);
}

/* Whether a run of pixels lies in the frame, and splits no group that shares chroma. */
static int fits(int32_t first, int32_t count, int32_t size, int32_t group) {
    if (first < 0 || count < 1 || count > size - first) return 0;
    return first % group == 0 && (count % group == 0 || first + count == size);
}

static void lay_out(l3_stream *s, unsigned char *scratch) {
    size_t parts[PARTS];
    void *starts[PARTS];
    plan(s->table, &s->format, s->holds_rows, parts);
    scratch += (ALIGNMENT - (uintptr_t)scratch % ALIGNMENT) % ALIGNMENT;
    for (int part = 0; part < PARTS; scratch += parts[part++]) starts[part] = memset(scratch, 0, parts[part]);
    s->lines = starts[LINES], s->ring = starts[RING], s->results = starts[RESULTS], s->work = starts[WORK];
    s->late.lines = starts[LATE_LINES], s->late.choices = parts[CHOICES] ? starts[CHOICES] : NULL;
    s->grid.fluxes = starts[FLUXES], s->grid.firsts = starts[FIRSTS], s->grid.planes = starts[PLANES];
    s->grid.spans = starts[SPANS], s->colour_rows = starts[COLOURS], s->neural.moved = starts[MOVED];
    if (parts[SITES]) l3_start_wide(s, starts[SITES]);
}

l3_status l3_begin(l3_stream *s, const l3_table *t, const l3_format *format, const l3_region *region,
                   void *scratch, size_t scratch_bytes) {
    const l3_status status = l3_check_format(t, format);
    memset(s, 0, sizeof *s);
    if (status != L3_OK) return status;
    const l3_region whole = {0, 0, format->width, format->height}, r = region ? *region : whole;
    if (!fits(r.x, r.width, whole.width, l3_is_yuv(format->samples) ? 2 : 1)) return L3_BAD_SIZE;
    if (!fits(r.y, r.height, whole.height, format->samples == L3_NV12 ? 2 : 1)) return L3_BAD_SIZE;
    if (!scratch) return L3_BAD_ARGUMENT;
    l3_history *history = l3_remembered(t) ? format->history : NULL;
    if (history && !l3_history_fits(history, t, format)) return L3_OUT_OF_TURN;
    const size_t needed = l3_scratch_bytes(t, format);
    if (!needed) return L3_BAD_SIZE;
    if (scratch_bytes < needed) return L3_SHORT_BUFFER;

    s->table = t;
    s->kernel = kernel_for(format->path);
    s->region = r;
    s->format = *format, s->format.history = history;
    s->format.origin_x = l3_wrap(format->origin_x, t->period_x);
    s->format.origin_y = l3_wrap(format->origin_y, t->period_y);
    if (!l3_on_wide_roots(t)) s->format.headroom = 0;
    s->pixel_bytes = l3_pixel_bytes(t, format->samples);
    s->level_shift = format->levels ? l3_level_shift(s) : 0;
    s->holds_rows = prefers_rows(t) && scratch_bytes >= l3_fast_scratch_bytes(t, format);
    s->ring_rows = ring_rows(t, s->holds_rows);
    lay_out(s, scratch);
    place(s);
    if (t->program) l3_start_program(s, s->work);
    return L3_OK;
}
