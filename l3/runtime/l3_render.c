/* Schedules the work: regions, streams and their buffers. The arithmetic is in the kernels. */
#include "l3_kernel.h"

#define SLIDE_ROWS 128 /* the line buffer is moved back to its start after so many rows */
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
    return any || path == L3_PORTABLE ? &l3_portable_kernel : NULL;
}

int l3_has_path(int32_t path) { return kernel_for(path) != NULL; }

static size_t sample_bytes(const l3_format *format) {
    return format->samples == L3_UINT16 ? 2 : format->samples == L3_FLOAT32 ? 4 : 1;
}

static size_t pixel_bytes(const l3_stream *s) {
    return sample_bytes(&s->format) * (size_t)(s->format.samples == L3_SRGB8 ? 3 : s->table->info.outputs);
}

static l3_status check_format(const l3_table *table, const l3_format *format) {
    if (!table || !table->weights || !format) return L3_BAD_ARGUMENT;
    if (format->samples < L3_UINT16 || format->samples > L3_SRGB8) return L3_BAD_ARGUMENT;
    if (format->width < table->info.tile_width || format->width > L3_MAX_SIDE) return L3_BAD_SIZE;
    if (format->height < table->info.tile_height || format->height > L3_MAX_SIDE) return L3_BAD_SIZE;
#ifdef L3_NO_FLOAT
    if (format->samples == L3_FLOAT32) return L3_UNSUPPORTED;
#endif
    return kernel_for(format->path) ? L3_OK : L3_UNSUPPORTED;
}

/* Checks that rows fit their buffer, and fills in a stride of 0. */
static l3_status check_rows(l3_input buffer, size_t *stride, size_t row_bytes, int32_t rows, size_t unit) {
    *stride = buffer.stride ? buffer.stride : row_bytes;
    if (!buffer.data || (uintptr_t)buffer.data % unit) return L3_BAD_ARGUMENT;
    if (*stride < row_bytes || *stride % unit) return L3_BAD_SIZE;
    if (buffer.size < row_bytes || (buffer.size - row_bytes) / *stride < (size_t)rows - 1)
        return L3_SHORT_BUFFER;
    return L3_OK;
}

static l3_status check_image(const l3_stream *s, l3_output *image, int32_t rows) {
    const l3_input buffer = {image->data, image->size, image->stride};
    const size_t row_bytes = (size_t)s->region.width * pixel_bytes(s);
    return check_rows(buffer, &image->stride, row_bytes, rows, sample_bytes(&s->format));
}

/* A stream keeps the last tile's height of rows, which is all that the top and bottom padding copy. With a
 * surround, it keeps every row until the cells within its reach are complete. */
static int32_t ring_rows(const l3_table *t) {
    return t->info.surround ? (L3_REACH + 1) * t->cell_y : t->info.tile_height;
}

static size_t cell_pitch(const l3_table *t, const l3_format *format) {
    return (size_t)l3_round_up(format->width / t->cell_x + 2, L3_CELL_RUN) + L3_CELL_RUN;
}

enum { LINES, RING, RESULTS, WORK, SUMS, PLANES, TAPS, PARTS };

/* The bytes of each part of the scratch, and of all. */
static size_t plan(const l3_table *t, const l3_format *format, size_t parts[PARTS]) {
    const l3_info *n = &t->info;
    const l3_kernel *kernel = kernel_for(format->path);
    const int32_t spare_periods = 2 + (kernel->lanes ? kernel->chunk + L3_OVERREACH : 0);
    const size_t columns = (size_t)(format->width + spare_periods * t->period_x + n->patch);
    size_t total = ALIGNMENT;
    parts[LINES] = 2 * (columns * (size_t)n->patch + SLIDE_ROWS * (size_t)n->block + 32);
    parts[RING] = 2 * (size_t)format->width * (size_t)ring_rows(t);
    parts[RESULTS] = 16 * (size_t)(t->groups * n->block * kernel->chunk * t->period_x);
    parts[WORK] = kernel->lanes ? 4 * l3_work_words(t, kernel->chunk) : 2 * (size_t)n->features;
    const size_t channels = (size_t)n->surround, pitch = cell_pitch(t, format);
    parts[SUMS] = 4 * channels * pitch;
    parts[PLANES] = channels ? 2 * (L3_CELL_ROWS * (channels + 1) * pitch + L3_CELL_RUN) : 0;
    parts[TAPS] =
        2 * (size_t)t->surround_taps * (pitch * (size_t)(t->cell_x / t->period_x) + (size_t)kernel->chunk);
    for (int part = 0; part < PARTS; part++) {
        parts[part] = (parts[part] + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
        total += parts[part];
    }
    return total;
}

size_t l3_scratch_bytes(const l3_table *table, const l3_format *format) {
    size_t parts[PARTS];
    return check_format(table, format) == L3_OK ? plan(table, format, parts) : 0;
}

/* Cells further than L3_REACH from the region cannot change it, so its grid ends there. */
static void place_cells(l3_stream *s) {
    const l3_table *t = s->table;
    const l3_format *f = &s->format;
    const l3_region *r = &s->region;
    l3_cells *c = &s->cells;
    const int32_t right = l3_min(r->x + r->width + L3_REACH * t->cell_x, f->width) + f->origin_x;
    const int32_t bottom = l3_min(r->y + r->height + L3_REACH * t->cell_y, f->height) + f->origin_y;
    c->left = l3_max((r->x + f->origin_x) / t->cell_x - L3_REACH, 0);
    c->top = l3_max((r->y + f->origin_y) / t->cell_y - L3_REACH, 0);
    c->columns = (right - 1) / t->cell_x + 1 - c->left;
    c->rows = (bottom - 1) / t->cell_y + 1 - c->top;
    c->next_row = c->top * t->cell_y - f->origin_y;
    c->pitch = cell_pitch(t, f);
}

static l3_status start(l3_stream *s, const l3_table *t, const l3_format *format, const l3_region *region,
                       void *scratch, size_t scratch_bytes) {
    size_t parts[PARTS];
    const l3_status status = check_format(t, format);
    memset(s, 0, sizeof *s);
    if (status != L3_OK) return status;
    const l3_region whole = {0, 0, format->width, format->height}, r = region ? *region : whole;
    if (r.x < 0 || r.width < 1 || r.width > whole.width - r.x) return L3_BAD_SIZE;
    if (r.y < 0 || r.height < 1 || r.height > whole.height - r.y) return L3_BAD_SIZE;
    if (!scratch) return L3_BAD_ARGUMENT;
    if (scratch_bytes < plan(t, format, parts)) return L3_SHORT_BUFFER;

    unsigned char *memory =
        (unsigned char *)scratch + (ALIGNMENT - (uintptr_t)scratch % ALIGNMENT) % ALIGNMENT;
    s->lines = memset(memory, 0, parts[LINES]);
    s->ring = (void *)(memory += parts[LINES]);
    s->results = memset(memory += parts[RING], 0, parts[RESULTS]);
    s->work = memory += parts[RESULTS];
    s->cells.sums = memset(memory += parts[WORK], 0, parts[SUMS]);
    s->cells.planes = memset(memory += parts[SUMS], 0, parts[PLANES]);
    s->cells.taps = memset(memory + parts[PLANES], 0, parts[TAPS]);

    s->table = t;
    s->kernel = kernel_for(format->path);
    s->region = r;
    s->format = *format;
    s->format.origin_x = l3_wrap(format->origin_x, t->period_x);
    s->format.origin_y = l3_wrap(format->origin_y, t->period_y);
    /* Work starts on a whole period across, and on a whole block down. */
    const int32_t overlap = t->info.patch - t->info.block;
    s->left = r.x - (r.x + s->format.origin_x) % t->period_x;
    s->columns = (r.x + r.width - s->left + t->period_x - 1) / t->period_x * t->period_x + overlap;
    s->next_block_row = r.y - (r.y + s->format.origin_y) % t->info.block;
    s->next_row = s->next_block_row - overlap / 2;
    place_cells(s);
    return L3_OK;
}

/* The row of the frame that the line buffer takes next. */
static int32_t wanted_row(const l3_stream *s) {
    return l3_inside(s->next_row, s->format.height, s->table->info.tile_height);
}

static int block_row_is_ready(const l3_stream *s) {
    return s->next_row == s->next_block_row + (s->table->info.patch + s->table->info.block) / 2;
}

/* The row of the frame that the surround takes next. */
static int32_t surveyed_row(const l3_stream *s) {
    return l3_inside(s->cells.next_row, s->format.height, s->table->info.tile_height);
}

static int surround_is_ready(const l3_stream *s) {
    if (!s->table->info.surround) return 1;
    const int32_t cell_row = (s->next_block_row + s->format.origin_y) / s->table->cell_y - s->cells.top;
    return s->cells.entered > cell_row + L3_REACH;
}

static int is_finished(const l3_stream *s) { return s->next_block_row >= s->region.y + s->region.height; }

static void feed(l3_stream *s, const uint16_t *codes) {
    const l3_info *n = &s->table->info;
    if (s->slid == SLIDE_ROWS * n->block) {
        memmove(s->lines, s->lines + s->slid, 2 * (size_t)s->columns * (size_t)n->patch);
        s->slid = 0;
    }
    s->slid += n->block;
    s->kernel->feed(s, codes);
    s->next_row++;
}

/* Renders the row of blocks in the line buffer; returns how many of its rows lie in the region. */
static int32_t render_block_row(l3_stream *s, unsigned char *image, size_t stride) {
    const l3_table *t = s->table;
    const l3_region *r = &s->region;
    const int32_t block = t->info.block, phases = t->period_x / block, span = s->kernel->chunk * t->period_x;
    const int32_t y = s->next_block_row, top = l3_max(y, r->y), bottom = l3_min(y + block, r->y + r->height);
    const int32_t *views = t->views + (y + s->format.origin_y) % t->period_y / block * phases;
    const size_t pixel = pixel_bytes(s);
    l3_run run = {t, 0, 0, NULL, NULL, NULL, 4 * (size_t)span, s->work};

    for (int32_t x = s->left; x < r->x + r->width; x += span) {
        const int32_t first = l3_max(x, r->x), end = l3_min(x + span, r->x + r->width);
        run.count = (end - x + t->period_x - 1) / t->period_x;
        const int32_t periods = (x + s->format.origin_x - s->cells.left * t->cell_x) / t->period_x;
        run.surrounds = s->cells.taps + periods * t->surround_taps;
        for (int32_t phase = 0; phase < phases; phase++) {
            run.view = views[phase];
            run.patches = s->lines + s->slid + (x - s->left + phase * block) * t->info.patch;
            run.results = s->results + 4 * phase * block;
            s->kernel->compute(&run);
        }
        for (int32_t row = top; row < bottom; row++)
            s->kernel->emit(s, s->results + 4 * ((row - y) * span + first - x),
                            run.row_stride * (size_t)block, end - first,
                            image + (size_t)(row - top) * stride + (size_t)(first - r->x) * pixel);
    }
    s->next_block_row += block;
    return bottom - top;
}

l3_status l3_render(const l3_table *table, const l3_format *format, const l3_region *region, l3_input codes,
                    l3_output image, void *scratch, size_t scratch_bytes) {
    l3_stream s;
    l3_status status = start(&s, table, format, region, scratch, scratch_bytes);
    if (status == L3_OK)
        status = check_rows(codes, &codes.stride, 2 * (size_t)format->width, format->height, 2);
    if (status == L3_OK) status = check_image(&s, &image, s.region.height);
    if (status != L3_OK) return status;
    for (size_t done = 0; !is_finished(&s);) {
        while (!block_row_is_ready(&s))
            feed(&s, (const uint16_t *)codes.data + (size_t)wanted_row(&s) * (codes.stride / 2));
        while (!surround_is_ready(&s))
            s.kernel->survey(&s,
                             (const uint16_t *)codes.data + (size_t)surveyed_row(&s) * (codes.stride / 2));
        done += (size_t)render_block_row(&s, (unsigned char *)image.data + done * image.stride, image.stride);
    }
    return L3_OK;
}

l3_status l3_start(l3_stream *stream, const l3_table *table, const l3_format *format, void *scratch,
                   size_t scratch_bytes) {
    return stream ? start(stream, table, format, NULL, scratch, scratch_bytes) : L3_BAD_ARGUMENT;
}

static uint16_t *ring_row(const l3_stream *s, int32_t row) {
    return s->ring + (size_t)(row % ring_rows(s->table)) * (size_t)s->format.width;
}

l3_status l3_push(l3_stream *s, const uint16_t *codes, size_t count) {
    if (!s || !s->table || !codes) return L3_BAD_ARGUMENT;
    if (count < (size_t)s->format.width) return L3_SHORT_BUFFER;
    const int32_t replaced = s->pushed - ring_rows(s->table);
    const int32_t needed = s->table->info.surround ? l3_min(s->next_row, s->cells.next_row) : s->next_row;
    if (s->pushed == s->format.height || (replaced >= 0 && replaced >= needed)) return L3_OUT_OF_TURN;
    memcpy(ring_row(s, s->pushed++), codes, 2 * (size_t)s->format.width);
    return L3_OK;
}

l3_status l3_pull(l3_stream *s, l3_output image, int32_t *rows) {
    if (rows) *rows = 0;
    if (!s || !s->table || !rows) return L3_BAD_ARGUMENT;
    const l3_status status = check_image(s, &image, s->table->info.block);
    if (status != L3_OK || is_finished(s)) return status;
    while (!block_row_is_ready(s) && wanted_row(s) < s->pushed) feed(s, ring_row(s, wanted_row(s)));
    while (!surround_is_ready(s) && surveyed_row(s) < s->pushed)
        s->kernel->survey(s, ring_row(s, surveyed_row(s)));
    if (block_row_is_ready(s) && surround_is_ready(s)) *rows = render_block_row(s, image.data, image.stride);
    return L3_OK;
}
