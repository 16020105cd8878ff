/* Schedules the work of regions and streams, a row of blocks at a time. The arithmetic is in the kernels. */
#include "l3_kernel.h"

/* The row of the frame that the line buffer takes next. */
static int32_t wanted_row(const l3_stream *s) {
    return l3_inside(s->next_row, s->format.height, s->table->info.tile_height, l3_on_wide_roots(s->table));
}

static int block_row_is_ready(const l3_stream *s) {
    const l3_info *n = &s->table->info;
    return s->next_block_row >= s->bottom || s->next_row == s->next_block_row + (n->patch + n->block) / 2;
}

/* The first row of the blocks that are emitted next. They trail those that are computed. */
static int32_t emitted_row(const l3_stream *s) {
    return s->next_block_row - l3_reach(s->table) * s->table->info.block;
}

static int is_finished(const l3_stream *s) { return emitted_row(s) >= s->region.y + s->region.height; }

static uint16_t *ring_row(const l3_stream *s, int32_t row) {
    return s->ring + (size_t)(row % s->ring_rows) * (size_t)s->format.width;
}

static void read_row(const l3_stream *s, int32_t y, const void *row, l3_statistics *statistics,
                     uint16_t *codes) {
    (s->wide.sites ? s->kernel->read_wide_row : s->kernel->read_row)(s, y, row, statistics, codes);
}

const uint16_t *l3_codes_of(const l3_stream *s, int32_t y, const void *row, l3_statistics *statistics) {
    if (!l3_converts_rows(&s->format) && !s->wide.sites) return row;
    read_row(s, y, row, statistics, s->ring);
    return s->ring;
}

void l3_take_followed(l3_stream *s) {
    l3_format *f = &s->format;
    s->frame = (l3_input){f->history->codes, 0, 2 * (size_t)f->width}, s->pushed = f->height;
    f->packing = L3_CODES16, f->expansion = NULL, f->wide_expansion = NULL, f->levels = NULL,
    s->wide.sites = NULL;
}

/* The wanted row, from a stream's ring or from a whole frame. Padding reads some rows again; they count once.
 */
static const uint16_t *wanted_codes(const l3_stream *s) {
    const int32_t y = wanted_row(s);
    const int is_counted = y == s->next_row && y >= s->region.y && y < s->region.y + s->region.height;
    if (!s->frame.data) return ring_row(s, y);
    const void *row = (const uint8_t *)s->frame.data + (size_t)y * s->frame.stride;
    return l3_codes_of(s, y, row, is_counted ? s->format.statistics : NULL);
}

static void feed(l3_stream *s) {
    const l3_info *n = &s->table->info;
    if (s->slid == L3_SLIDE_ROWS * n->block) {
        memmove(s->lines, s->lines + s->slid, 2 * (size_t)s->columns * (size_t)n->patch);
        s->slid = 0;
    }
    s->slid += s->table->program ? 0 : n->block;
    s->kernel->feed(s, wanted_codes(s));
    if (s->table->program) s->kernel->run_program(s);
    s->next_row++;
}

static int32_t grid_row(const l3_stream *s, int32_t y) { return (y - s->grid.top) / s->table->info.block; }

/* Filters the blocks in the line buffer from column `x` to `end`, at most a chunk of each phase. */
static void compute(const l3_stream *s, int32_t x, int32_t end, int32_t *results, int is_repeat) {
    const l3_table *t = s->table;
    const int32_t block = t->info.block, phases = t->period_x / block;
    const int32_t *views = t->views + (s->next_block_row + s->format.origin_y) % t->period_y / block * phases;
    const size_t slot = (size_t)(grid_row(s, s->next_block_row) & l3_reach(t));
    l3_run run = {
        t, 0, (end - x + t->period_x - 1) / t->period_x, NULL, NULL, s->row_stride, s->work, NULL, is_repeat};
    if (s->late.choices) run.choices = s->late.choices + slot * s->grid.pitch + (x - s->left) / block;
    for (int32_t phase = 0; phase < phases; phase++) {
        run.view = views[phase];
        run.patches = s->lines + s->slid + (x - s->left + phase * block) * t->info.patch;
        run.results = results + 4 * phase * block;
        s->kernel->compute(&run);
        if (run.choices) run.choices += run.count;
    }
}

static int32_t words_for(const l3_stream *s, int32_t pixels) {
    return s->table->program ? pixels / 2 : 4 * pixels;
}

static int32_t *results_at(const l3_stream *s, int32_t row, int32_t x) {
    return s->holds_rows ? l3_slot(s, row) + words_for(s, x - s->left) : s->results;
}

/* The blocks of the grid among a row's results from column `x` to `end`. */
static l3_blocks blocks_at(const l3_stream *s, int32_t row, int32_t x, int32_t end) {
    const int32_t block = s->table->info.block, first = l3_max(x, s->grid.left);
    const l3_blocks blocks = {results_at(s, row, x) + words_for(s, first - x), row,
                              (first - s->grid.left) / block, (end - first + block - 1) / block};
    return blocks;
}

static uint8_t *colour_row(const l3_stream *s, int32_t row) {
    return s->colour_rows + (size_t)(row % L3_COLOUR_ROWS) * 3 * l3_colour_pitch(&s->format);
}

static l3_output below(l3_output rows, int32_t count) {
    if (rows.data) rows.data = (uint8_t *)rows.data + (size_t)count * rows.stride;
    return rows;
}

/* The rows of the region among those that are emitted next. */
static int32_t emitted_top(const l3_stream *s) { return l3_max(emitted_row(s), s->region.y); }

static int32_t emitted_bottom(const l3_stream *s) {
    return l3_min(emitted_row(s) + s->table->info.block, s->region.y + s->region.height);
}

/* Writes the part in the region of results from column `x` to `end`. */
static void emit(const l3_stream *s, int32_t x, int32_t end, int32_t *results, l3_output image) {
    const int32_t first = l3_max(x, s->region.x), top = emitted_top(s), column = first - s->region.x;
    for (int32_t row = top; row < emitted_bottom(s); row++) {
        const size_t line = (size_t)(row - emitted_row(s));
        uint8_t *out = l3_is_yuv(s->format.samples) ? colour_row(s, row) : below(image, row - top).data;
        out += (size_t)column * l3_pixel_step(s);
        if (s->table->program)
            s->kernel->emit_filtered(s, results + 2 * line * l3_plane_pitch(s), first - x, end - first, out);
        else
            s->kernel->emit(s, results + line * s->row_stride + 4 * (first - x),
                            s->row_stride * (size_t)s->table->info.block, end - first, out);
    }
}

/* Packs the emitted rows if they are YUV; returns how many rows of the image are new. */
static int32_t complete_rows(const l3_stream *s, l3_output image, l3_output chroma) {
    const int32_t samples = s->format.samples;
    int32_t rows = 0;
    for (int32_t row = emitted_top(s); row < emitted_bottom(s); row++) {
        if (samples == L3_NV12 && row % 2 == 0 && row + 1 < s->format.height) continue;
        const int32_t first = samples == L3_NV12 ? row - row % 2 : row;
        if (l3_is_yuv(samples))
            s->kernel->pack_yuv(s, colour_row(s, first), colour_row(s, row), below(image, rows),
                                samples == L3_NV12 ? below(chroma, rows / 2).data : NULL);
        rows += row - first + 1;
    }
    return rows;
}

/* Makes `late` a stream that trails this one, with the patches of the emitted row in its line buffer. */
static void catch_up(l3_stream *s, l3_stream *late) {
    *late = *s;
    late->lines = s->late.lines, late->slid = s->late.slid, late->next_row = s->late.next_row;
    late->next_block_row = emitted_row(s), late->format.statistics = NULL;
    while (!block_row_is_ready(late)) feed(late);
    s->late.slid = late->slid, s->late.next_row = late->next_row;
}

/* Emits the row that smoothing has finished. */
static void emit_smoothed(l3_stream *s, l3_output image) {
    const int32_t span = s->kernel->chunk * s->table->period_x, row = grid_row(s, emitted_row(s));
    const int32_t right = s->region.x + s->region.width;
    l3_stream late;
    if (!s->holds_rows) catch_up(s, &late);
    for (int32_t x = s->region.x - (s->region.x - s->left) % span; x < right; x += span) {
        const int32_t end = l3_min(x + span, s->right);
        const l3_blocks blocks = blocks_at(s, row, x, end);
        if (!s->holds_rows) compute(&late, x, end, s->results, 1), s->kernel->to_luma_chroma(s, blocks, 0);
        s->kernel->add_correction(s, blocks);
        emit(s, x, l3_min(end, right), results_at(s, row, x), image);
    }
}

/* Moves on by one row of blocks; returns how many rows of the region that completes. */
static int32_t render_block_row(l3_stream *s, l3_output image, l3_output chroma) {
    const l3_table *t = s->table;
    const int32_t span = s->kernel->chunk * t->period_x, row = grid_row(s, s->next_block_row);
    for (int32_t x = s->left; x < s->right && row < s->grid.rows; x += span) {
        const int32_t end = l3_min(x + span, s->right);
        if (!t->program) compute(s, x, end, results_at(s, row, x), 0);
        if (t->info.passes) s->kernel->to_luma_chroma(s, blocks_at(s, row, x, end), 1);
        else emit(s, x, end, results_at(s, row, x), image);
    }
    if (t->info.passes) s->kernel->diffuse(s, row);
    if (t->info.passes && emitted_top(s) < emitted_bottom(s)) emit_smoothed(s, image);
    const int32_t rows = complete_rows(s, image, chroma);
    s->next_block_row += t->info.block;
    return rows;
}

l3_status l3_render(const l3_table *table, const l3_format *format, const l3_region *region, l3_input codes,
                    l3_output image, void *scratch, size_t scratch_bytes) {
    l3_stream s;
    l3_output chroma;
    l3_status status = l3_begin(&s, table, format, region, scratch, scratch_bytes);
    if (status == L3_OK) status = l3_check_codes(format, &codes);
    if (status == L3_OK) status = l3_check_image(&s, s.region.height, &image, &chroma);
    if (status != L3_OK) return status;
    s.frame = codes;
    if (s.format.history && !format->statistics) l3_take_followed(&s);
    for (int32_t done = 0; !is_finished(&s);) {
        s.neural.image = below(image, done);
        while (!block_row_is_ready(&s)) feed(&s);
        done += render_block_row(&s, below(image, done), below(chroma, done / 2));
    }
    return L3_OK;
}

l3_status l3_start(l3_stream *stream, const l3_table *table, const l3_format *format, void *scratch,
                   size_t scratch_bytes) {
    if (!stream) return L3_BAD_ARGUMENT;
    const l3_status status = l3_begin(stream, table, format, NULL, scratch, scratch_bytes);
    if (status != L3_OK || format->samples != L3_NV12 || format->height % 2 == 0) return status;
    stream->table = NULL;
    return L3_BAD_SIZE;
}

/* A block waits for the bottom of its patch and for smoothing. The first also waits for the rows that are
 * copied above the frame, which come from its first tile. */
int32_t l3_delay_rows(const l3_table *t) {
    if (!t || !t->weights) return 0;
    const l3_info *n = &t->info;
    return l3_max((n->patch + n->block) / 2 + l3_reach(t) * n->block, l3_copied_rows(t)) - 1;
}

l3_status l3_push_bytes(l3_stream *s, const void *row, size_t size) {
    if (!s || !s->table || !row) return L3_BAD_ARGUMENT;
    if (size < l3_input_row_bytes(&s->format)) return L3_SHORT_BUFFER;
    const int32_t replaced = s->pushed - l3_copied_rows(s->table);
    if (s->pushed == s->format.height || (replaced >= 0 && replaced >= s->next_row)) return L3_OUT_OF_TURN;
    read_row(s, s->pushed, row, s->format.statistics, ring_row(s, s->pushed));
    s->pushed++;
    return L3_OK;
}

l3_status l3_push(l3_stream *s, const uint16_t *codes, size_t count) {
    if (s && s->format.packing) return L3_BAD_ARGUMENT;
    return l3_push_bytes(s, codes, 2 * (count < L3_MAX_SIDE ? count : L3_MAX_SIDE));
}

l3_status l3_pull(l3_stream *s, l3_output image, int32_t *rows) {
    if (rows) *rows = 0;
    if (!s || !s->table || !rows) return L3_BAD_ARGUMENT;
    l3_output chroma;
    const l3_status status =
        l3_check_image(s, s->format.samples == L3_NV12 ? 2 : s->table->info.block, &image, &chroma);
    while (status == L3_OK && !*rows && !is_finished(s)) {
        while (!block_row_is_ready(s) && wanted_row(s) < s->pushed) feed(s);
        if (!block_row_is_ready(s)) break;
        *rows = render_block_row(s, image, chroma);
    }
    return status;
}
