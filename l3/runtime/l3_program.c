/* Checks a neural filter's program and finds its planes. The arithmetic is in l3_neural.h. */
#include "l3_kernel.h"

#define INDENT 16 /* words before and after a row, for reads across; more than half the largest patch */
#define MOSAIC_PLANES 4
#define NOISE_WHITE (1u << 24)

static int within(int32_t value, int32_t low, int32_t high) { return low <= value && value <= high; }
static uint64_t larger(uint64_t a, uint64_t b) { return a > b ? a : b; }
static uint64_t smaller(uint64_t a, uint64_t b) { return a < b ? a : b; }

int l3_program_is_bounded(const l3_table *t) {
    const struct l3_program *p = t->program;
    const int32_t most = l3_on_wide_roots(t) ? L3_MAX_WHITE : 65535;
    if (!within(p->on_roots, L3_NO_ROOTS, t->extension ? L3_WIDE_ROOTS : L3_NARROW_ROOTS)) return 0;
    if (t->extension && t->extension->largest_square < 0) return 0;
    return t->info.block == 2 && within(t->info.patch, 2, 98) && t->info.patch % 4 == 2 &&
           within(p->layers, 1, 96) && within(p->reads, 1, 1 << 20) && p->words > 0 &&
           within(p->mosaic_depth, 1, 64) && within(p->ring_rows, MOSAIC_PLANES * p->mosaic_depth, 1 << 16) &&
           within(p->chunks, 0, 1 << 14) && within(p->image, 0, p->reads - 4 * t->info.outputs) &&
           (!t->info.passes || within(p->strengths, 0, p->reads - 1)) && p->least_noise <= NOISE_WHITE &&
           (!p->on_roots || (t->info.outputs <= 4 && within(t->info.black_level, 0, most - 1) &&
                             within(t->info.white_level, t->info.black_level + 1, most)));
}

/* The reads that the inputs add, or -1 if a port is not valid. */
static int32_t input_reads(const l3_table *t) {
    const struct l3_extension *e = t->extension;
    int32_t reads = 0;
    if (!e) return 0;
    if (!within(e->inputs, 0, L3_MAX_PORTS) || !within(e->outputs, 0, L3_MAX_PORTS - e->inputs)) return -1;
    for (int32_t i = 0; i < e->inputs + e->outputs; i++) {
        const struct l3_port *port = e->ports + i;
        if (!within(port->planes, 1, 128) || !within(port->read, 0, t->program->reads - port->planes) ||
            !within(port->lag, 0, i < e->inputs ? 0 : l3_program_reach(t)))
            return -1;
        for (int32_t k = 0; k < port->planes && i < e->inputs; k++, reads++)
            if (!t->reads[port->read + k].depth) return -1;
    }
    return reads;
}

int l3_program_is_valid(const l3_table *t) {
    const struct l3_program *p = t->program;
    const int32_t phases = t->period_y * t->period_x / 4;
    uint64_t reads = 0, words = 0, last_pass = 0;
    int32_t lag = 0;
    for (const l3_layer *l = t->layers; l < t->layers + p->layers; lag = l++->lag) {
        if (!within(l->operation, L3_LINEAR, L3_OPERATIONS - 1) || l->lag < lag ||
            !within(l->groups, 1, 64) || !within(l->inputs, 0, 1 << 14) ||
            (l->operation == L3_LOG && l->inputs != 1) || (l->phases != 1 && l->phases != phases))
            return 0;
        const uint64_t end = words + (uint64_t)l->phases * l3_words(l);
        if (end > (uint64_t)p->words) return 0;
        for (; words < end; words += 4 * (uint64_t)(2 + l->inputs))
            for (int o = 4; o < 8; o++)
                if (((const uint32_t *)t->weights)[words + (uint64_t)o] > 30) return 0;
        if (l->lag > lag) last_pass = reads;
        reads += l3_reads(l);
    }
    for (const struct l3_read *r = t->reads; r < t->reads + p->reads; r++)
        if (!within(r->depth, 0, 64) || !within(r->down, -6, 6) || !within(r->across, -6, 6) ||
            !within(r->first, 0, r->depth ? p->ring_rows - r->depth : p->chunks - 1))
            return 0;
    for (int32_t site = 0; site < t->info.tile_height * t->info.tile_width && l3_remembered(t); site++)
        if (t->channels[site] >= l3_remembered(t)) return 0;
    if (input_reads(t) < 0 || reads + (uint64_t)input_reads(t) != (uint64_t)p->reads) return 0;
    return (uint64_t)p->image + 4 * (uint64_t)t->info.outputs <= reads && lag == l3_program_reach(t) &&
           (uint64_t)p->image >= last_pass &&
           (!t->info.passes || ((uint64_t)p->strengths >= last_pass && (uint64_t)p->strengths < reads));
}

/* The words of one phase of a row: an odd number of cache lines, so that rows do not evict each other. */
static size_t pitch_for(const l3_table *t, int32_t width) {
    const int32_t cells = (width + t->info.patch) / t->period_x + 3;
    return (size_t)((cells + L3_CHUNK - 1) / L3_CHUNK * L3_CHUNK + INDENT);
}

static uint64_t plane_words(const l3_table *t, int32_t width) {
    const uint64_t rows = (uint64_t)(t->program->ring_rows * (t->period_x / 2));
    return rows * pitch_for(t, width) + 2 * INDENT + (uint64_t)t->program->chunks * L3_CHUNK;
}

uint64_t l3_program_bytes(const l3_table *t, int32_t width) {
    return 4 * plane_words(t, width) + sizeof(size_t) * (uint64_t)t->program->reads;
}

static uint32_t root_of(uint64_t square) {
    uint32_t root = 0;
    for (uint32_t bit = 1u << 17; bit; bit >>= 1)
        if ((uint64_t)(root | bit) * (root | bit) <= square) root |= bit;
    return root;
}

/* Above a knee, roots have a quarter of the shot noise as their variance, and their mean loses as much. These
 * two set the knee and what a square must lose, and give that variance. */
static uint64_t start_narrow_roots(l3_stream *s, uint64_t shot, uint64_t read) {
    const l3_info *n = &s->table->info;
    shot = larger(larger(shot, read * read >> 24), 1);
    const uint64_t knee = smaller(read * read / shot + shot, NOISE_WHITE);
    const uint32_t codes = (uint32_t)(knee * (uint64_t)(n->white_level - n->black_level) >> 24) + 1;
    s->neural.black_root = UINT32_MAX;
    s->neural.lift = codes + (uint32_t)(n->pivot - n->black_level);
    s->neural.black = (codes * l3_root_factor(n) >> 7) - (uint32_t)(shot >> 10);
    return shot << 22;
}

/* The knee lies in the middle of a root's step, so that black comes back exactly. A result that is exactly
 * black has no noise whose bias could be undone. */
static uint64_t start_wide_roots(l3_stream *s, uint64_t shot, uint64_t read) {
    const int32_t headroom = s->format.headroom;
    read = smaller(read << (5 - headroom), L3_WIDE_WHITE);
    shot = larger(larger(smaller(shot << (5 - headroom), L3_WIDE_WHITE), read * read >> 29), 32);
    const uint32_t root = root_of(smaller(read * read / shot + shot, L3_WIDE_WHITE) + 32);
    s->neural.lift = root * (root + 1), s->neural.black_root = 2 * root + 1;
    s->neural.black = ((2 * root + 1) * (2 * root + 1) - (uint32_t)shot) >> (7 - headroom);
    return shot << 17;
}

void l3_start_program(l3_stream *s, void *scratch) {
    const struct l3_program *p = s->table->program;
    const int told = s->format.shot_noise || s->format.read_noise;
    uint64_t shot = told ? s->format.shot_noise : p->shot_noise,
             read = told ? s->format.read_noise : p->read_noise;
    s->neural.planes = scratch;
    s->neural.offsets = (void *)(s->neural.planes + plane_words(s->table, s->format.width));
    s->neural.pitch = pitch_for(s->table, s->format.width);

    shot = smaller(shot, NOISE_WHITE), read = smaller(read, NOISE_WHITE);
    uint64_t dark_variance = read * read;
    if (p->on_roots == L3_NARROW_ROOTS) dark_variance = start_narrow_roots(s, shot, read), shot = 0;
    if (p->on_roots == L3_WIDE_ROOTS) dark_variance = start_wide_roots(s, shot, read), shot = 0;

    /* The variance is shot * (level + knee). A little shot noise is assumed, to keep the knee in range. */
    dark_variance += (uint64_t)p->least_noise * p->least_noise;
    shot = larger(shot, (dark_variance >> 28) + 1);
    s->neural.knee = (uint32_t)(dark_variance / shot >> 5);
    s->neural.root = root_of(shot << 11);
}

l3_pass l3_next_pass(const l3_table *t, l3_pass before) {
    l3_pass pass = {before.layers + before.count,     0, before.data + before.words, 0,
                    before.first_read + before.reads, 0};
    for (const l3_layer *l = pass.layers; l < t->layers + t->program->layers && l->lag == pass.layers->lag;
         l++)
        pass.count++, pass.words += (size_t)l->phases * l3_words(l), pass.reads += l3_reads(l);
    return pass;
}

l3_pass l3_first_pass(const l3_table *t) {
    const l3_pass none = {t->layers, 0, t->weights, 0, 0, 0};
    return l3_next_pass(t, none);
}

/* The chunks come first, and then the rings. */
static size_t ring_offset(const l3_stream *s, int32_t ring_row, int32_t phase) {
    const size_t rows = (size_t)(ring_row * (s->table->period_x / 2) + phase);
    return (size_t)s->table->program->chunks * L3_CHUNK + INDENT + rows * s->neural.pitch;
}

void l3_store_mosaic(const l3_stream *s, int32_t fed) {
    const int32_t depth = s->table->program->mosaic_depth, phases = s->table->period_x / 2;
    for (int32_t column = 0; column < 2; column++)
        for (int32_t phase = 0; phase < phases; phase++) {
            uint32_t *to =
                s->neural.planes + ring_offset(s, (fed % 2 * 2 + column) * depth + fed / 2 % depth, phase);
            if (phases == 1) memcpy(to, s->lines + column, 2 * (size_t)s->columns);
            else
                for (int32_t x = 2 * phase; x < s->columns; x += 2 * phases)
                    memcpy(to++, s->lines + x + column, 4);
        }
}

void l3_find_planes(const l3_stream *s, l3_pass pass, int32_t row, int32_t phase) {
    const int32_t phases = s->table->period_x / 2;
    for (size_t i = pass.first_read; i < pass.first_read + pass.reads; i++) {
        const struct l3_read r = s->table->reads[i];
        if (!r.depth) {
            s->neural.offsets[i] = (size_t)r.first * L3_CHUNK;
            continue;
        }
        int32_t own = phase + r.across, cells = 0; /* a step or two, which is quicker than dividing */
        for (; own < 0; own += phases) cells--;
        for (; own >= phases; own -= phases) cells++;
        s->neural.offsets[i] = ring_offset(s, r.first + l3_wrap(row + r.down, r.depth), own) + (size_t)cells;
    }
}
