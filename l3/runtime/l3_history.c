/* Keeps a temporal filter's state from frame to frame. A number of the history is a root, or for a filter
 * without roots a level above L3_PEDESTAL; either has white at 2^14. */
#include "l3_moving.h"

#define ONE 65536
#define ALIGN 64
#define KNOT_BITS 5       /* a change of light is a curve with a knot every 32 numbers */
#define MOST_SAMPLES 1024 /* cells from which the light is measured */
#define NEARLY_WHITE 15500
#define STEADY (ONE / 50) /* a smaller change of light is left to the filter */
#define ABRUPT (ONE / 8)  /* after a larger one, the motion is found again */

static uint64_t aligned(uint64_t bytes) { return (bytes + ALIGN - 1) / ALIGN * ALIGN; }

static l3_layout layout_of(const l3_table *t, const l3_format *f) {
    const int32_t across = t->info.tile_width, down = t->info.tile_height;
    l3_layout l = {f->width, f->height, l3_remembered(t) + 1, across, down,
                   {0},      f->path,   !l3_on_wide_roots(t)};
    for (int32_t y = 0; y < down; y++)
        for (int32_t x = 0; x < across; x++) {
            const int32_t row = (y + l3_wrap(f->origin_y, down)) % down;
            l.channels[y * across + x] =
                t->channels[row * across + (x + l3_wrap(f->origin_x, across)) % across];
        }
    return l;
}

/* Two pictures take turns as the past and as the state. The state is not written until the search is over, so
 * the mosaic and the work space lie under it. */
enum { MARK, VECTORS, CODES, FIRST, SECOND, END };

static uint64_t mosaic_bytes(const l3_layout *l) {
    return aligned(2 * (uint64_t)l->width * (uint64_t)l->height);
}

static void find_parts(const l3_layout *l, uint64_t starts[END + 1]) {
    const uint64_t picture = mosaic_bytes(l) * (uint64_t)l->depth,
                   search = mosaic_bytes(l) + aligned(l3_motion_bytes(l));
    const uint64_t cells = (uint64_t)l3_cells(l->width) * (uint64_t)l3_cells(l->height);
    starts[MARK] = 0, starts[VECTORS] = ALIGN;
    starts[CODES] = starts[VECTORS] + aligned(sizeof(l3_vector) * cells);
    starts[FIRST] = starts[CODES] + mosaic_bytes(l);
    for (int part = SECOND; part <= END; part++)
        starts[part] = starts[part - 1] + (picture > search ? picture : search);
}

static void *part_of(const l3_history *h, int part) {
    uint64_t starts[END + 1];
    find_parts(&h->layout, starts);
    return (char *)h->memory + (0 - (uintptr_t)h->memory) % ALIGN + (size_t)starts[part];
}

size_t l3_history_bytes(const l3_table *t, const l3_format *f) {
    if (!t || !f || !t->weights || !l3_remembered(t)) return 0;
    const l3_layout l = layout_of(t, f);
    uint64_t starts[END + 1];
    if (!l3_motion_bytes(&l)) return 0;
    find_parts(&l, starts);
    return starts[END] + ALIGN < SIZE_MAX ? (size_t)starts[END] + ALIGN : 0;
}

void l3_reset_history(l3_history *h) {
    if (h) h->table = NULL, h->frames = 0;
}

/* Keeps a row as the filter takes it, and for the search in the history's numbers. */
void l3_keep_row(const l3_stream *s, int32_t y, const void *row) {
    const l3_info *n = &s->table->info;
    const int32_t width = s->format.width, span = l3_max(n->white_level - n->black_level, 1);
    const int32_t factor = (1 << 28) / span, black = n->black_level, most = l3_min(span, 65535);
    const uint16_t *codes = l3_codes_of(s, y, row, NULL), flip = s->format.signed_codes ? 0x8000 : 0;
    int16_t *L3_RESTRICT mosaic = s->format.history->state + (size_t)y * (size_t)width;
    memcpy(s->format.history->codes + (size_t)y * (size_t)width, codes, 2 * (size_t)width);
    if (l3_on_wide_roots(s->table)) /* whose white is 2^14.5 */
        ALONG (x, width) mosaic[x] = (int16_t)((uint32_t)codes[x] * 46341 >> 16);
    else
        ALONG (x, width) {
            const int32_t level = l3_min(l3_max((codes[x] ^ flip) - flip - black, -most), most) * factor;
            mosaic[x] = (int16_t)l3_max(((level + (1 << 13)) >> 14) + L3_PEDESTAL, 0);
        }
}

/* The light of a number, with the filter's white at 2^29. */
static int64_t light_of(const l3_history *h, int32_t number) {
    return h->layout.is_linear ? (number - L3_PEDESTAL) * 32768 : 2 * (int64_t)number * number - h->offset;
}

static int32_t number_of(const l3_history *h, int64_t light) {
    int32_t number = 0;
    for (int32_t bit = 1 << 14; bit; bit >>= 1)
        if (light_of(h, number | bit) + light_of(h, (number | bit) - 1) <= 2 * light) number |= bit;
    return number;
}

typedef struct {
    const l3_history *history;
    int32_t channel;
    int16_t knots[(32768 >> KNOT_BITS) + 1];
} curve;

static void apply_curve(const void *work, int32_t strip) {
    const curve *c = work;
    const l3_layout *l = &c->history->layout;
    const size_t depth = (size_t)l->depth, pitch = (size_t)l->width * depth;
    const size_t end = (size_t)l3_min((strip + 1) * L3_STRIP, l->height) * pitch;
    int16_t *L3_RESTRICT numbers = c->history->past + c->channel;
    for (size_t i = (size_t)strip * L3_STRIP * pitch; i < end; i += depth) {
        const int16_t *knot = c->knots + ((numbers[i] & 32767) >> KNOT_BITS);
        const int32_t rise = (knot[1] - knot[0]) * (numbers[i] & ((1 << KNOT_BITS) - 1));
        numbers[i] = (int16_t)(knot[0] + ((rise + (1 << KNOT_BITS >> 1)) >> KNOT_BITS));
    }
}

/* Gives the past picture, whose numbers are those of `old`, the numbers of `h` and `light` times as much
 * light. */
static void relight(const l3_history *old, const l3_history *h, int32_t light) {
    const int32_t depth = h->layout.depth, stops = old->headroom - h->headroom;
    for (int32_t c = 0; c < depth - 1; c++) {
        int64_t factor = (int64_t)light * h->gains[c] / old->gains[c];
        factor = stops < 0 ? factor >> -stops : factor << stops;
        if (factor == ONE && old->offset == h->offset) continue;
        curve own = {h, c, {0}};
        for (int32_t i = 0; i <= 32768 >> KNOT_BITS; i++)
            own.knots[i] = (int16_t)number_of(
                h, light_of(old, i << KNOT_BITS) * (factor < INT32_MAX ? factor : INT32_MAX) >> 16);
        l3_spread(&h->threads, apply_curve, &own, (h->layout.height + L3_STRIP - 1) / L3_STRIP);
    }
}

/* The ratio of the frame's light to the history's that so many quarters of the cells stay under. Each cell
 * counts by its brightness, and clipped ones do not. */
static int32_t ratio_at(const l3_history *h, int32_t quarters) {
    const int32_t count = l3_cells(h->layout.width) * l3_cells(h->layout.height);
    const int32_t clipped =
        h->layout.is_linear ? NEARLY_WHITE : number_of(h, (int64_t)15 << (25 - l3_max(h->headroom, 0)));
    int32_t ratio = 0;
    for (int32_t bit = 1 << 23; bit >= 64; bit >>= 1) {
        int64_t under = 0, all = 0;
        for (const l3_vector *v = h->vectors; v < h->vectors + count;
             v += l3_min(count / MOST_SAMPLES | 1, (int32_t)(h->vectors + count - v))) {
            if (v->picture_mean < 0 || l3_max(v->mosaic_mean, v->picture_mean) > clipped) continue;
            const int64_t now = light_of(h, v->mosaic_mean), before = light_of(h, v->picture_mean);
            const int32_t weight =
                l3_max(v->mosaic_mean + v->picture_mean - (h->layout.is_linear ? 2 * L3_PEDESTAL : 0), 1);
            all += weight, under += now * ONE < before * (ratio | bit) ? weight : 0;
        }
        if (!all) return ONE;
        if (4 * under <= quarters * all) ratio |= bit;
    }
    return l3_max(ratio, ONE >> 8);
}

/* The change of light, if three quarters of the frame agree that there is one. */
static int32_t measured_light(const l3_history *h) {
    const int32_t middle = ratio_at(h, 2);
    if (middle > ONE + STEADY) return ratio_at(h, 1) > ONE + (middle - ONE) / 3 ? middle : ONE;
    return middle < ONE - STEADY && ratio_at(h, 3) < ONE - (ONE - middle) / 3 ? middle : ONE;
}

/* Takes on a frame's layout and the meaning of its numbers. */
static void adopt(l3_history *h, const l3_stream *s) {
    const l3_format *f = &s->format;
    const l3_table *t = h->table = s->table;
    h->used = (l3_output){h->memory, l3_history_bytes(t, f), 0};
    h->layout = layout_of(t, f), h->first_site = l3_site(s, 0, 0);
    h->load = l3_mover_for(f->path)->load, h->keep = l3_mover_for(f->path)->keep;
    h->is_rendered = part_of(h, MARK), h->vectors = part_of(h, VECTORS), h->codes = part_of(h, CODES);
    h->headroom = f->headroom, h->light = ONE;
    h->offset = h->layout.is_linear ? 0 : (int32_t)(s->neural.black << (5 - f->headroom));
    for (int32_t c = 0; c < L3_MAX_DEPTH; c++) h->gains[c] = ONE;
    for (int32_t site = 0; site < t->info.tile_height * t->info.tile_width; site++)
        if (f->levels && f->levels->gains) h->gains[t->channels[site]] = l3_max(f->levels->gains[site], 1);
}

/* Bands of a frame, each with its share of the scratch. */
typedef struct {
    const l3_table *table;
    const l3_format *format;
    l3_reader *read;
    const void *source;
    unsigned char *scratch;
    size_t share;
    int32_t count;
} bands;

static l3_status begin_band(const bands *b, int32_t band, const l3_format *f, l3_stream *s) {
    const size_t bytes = l3_scratch_bytes(b->table, f);
    return l3_begin(s, b->table, f, NULL, b->scratch + (size_t)(band + 1) * b->share - bytes, bytes);
}

static void read_band(const void *all, int32_t band) {
    const bands *b = all;
    const int32_t height = b->format->height;
    l3_stream s;
    if (begin_band(b, band, b->format, &s) != L3_OK) return;
    b->read(b->source, &s, height * band / b->count, height * (band + 1) / b->count,
            b->scratch + (size_t)band * b->share, b->share);
}

/* Finds the vectors, and gives the past picture the frame's light. Returns whether there is a cut. */
static int search(l3_history *h) {
    void *work = (char *)h->state + (size_t)mosaic_bytes(&h->layout);
    for (int32_t tries = 1;; tries++) {
        const int is_cut = l3_search(&h->layout, h->state, h->past, part_of(h, VECTORS), work, &h->threads);
        const int32_t light = measured_light(h);
        relight(h, h, light);
        h->light = l3_min((int32_t)((int64_t)h->light * l3_min(light, 1 << 22) >> 16), 1 << 24);
        if (tries == 3 || (ONE - ABRUPT < light && light < ONE + ABRUPT)) return is_cut;
    }
}

l3_status l3_follow_rows(const l3_table *t, const l3_format *f, l3_reader *read, const void *source,
                         l3_output scratch, size_t share) {
    l3_history *h = f->history;
    const size_t needed = l3_history_bytes(t, f);
    if (!needed || !share) return L3_BAD_SIZE;
    if (!h->memory || !scratch.data) return L3_BAD_ARGUMENT;
    if (h->bytes < needed || scratch.size < share) return L3_SHORT_BUFFER;
    bands b = {t, f, read, source, scratch.data, share, l3_min(h->threads.count, f->height / L3_STRIP)};
    b.count = b.count > 0 && (size_t)b.count > scratch.size / share ? (int32_t)(scratch.size / share)
                                                                    : l3_max(b.count, 1);
    l3_format alone = *f;
    l3_stream s;
    alone.history = NULL;
    const l3_status status = begin_band(&b, 0, &alone, &s);
    if (status != L3_OK) return status;

    const l3_history old = *h;
    const int fits = l3_history_fits(h, t, f) && h->used.size == needed;
    adopt(h, &s);
    /* After a frame that was not rendered, the past is still the one before it. */
    const int turns = fits && *h->is_rendered, has_past = turns || (fits && old.frames);
    const int is_first = (turns ? old.state : old.past) == part_of(h, FIRST);
    h->past = part_of(h, is_first ? FIRST : SECOND), h->state = part_of(h, is_first ? SECOND : FIRST);
    *h->is_rendered = 0;
    l3_spread(&h->threads, read_band, &b, b.count);
    if (has_past) relight(&old, h, ONE);
    h->frames = !has_past || search(h) ? 0 : l3_min(h->frames, INT32_MAX - 1) + turns;
    return L3_OK;
}

static void read_codes(const void *source, const l3_stream *s, int32_t top, int32_t end, void *scratch,
                       size_t bytes) {
    const l3_input *codes = source;
    (void)scratch, (void)bytes;
    for (int32_t y = top; y < end; y++)
        l3_keep_row(s, y, (const uint8_t *)codes->data + (size_t)y * codes->stride);
}

l3_status l3_follow(const l3_table *t, const l3_format *f, l3_input codes, void *scratch,
                    size_t scratch_bytes) {
    if (!t || !f || !t->weights) return L3_BAD_ARGUMENT;
    if (!f->history || !l3_remembered(t)) return L3_OK;
    l3_status status = l3_check_format(t, f);
    if (status == L3_OK) status = l3_check_codes(f, &codes);
    if (status != L3_OK) return status;
    return l3_follow_rows(t, f, read_codes, &codes, (l3_output){scratch, scratch_bytes, 0},
                          l3_scratch_bytes(t, f));
}
