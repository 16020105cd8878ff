/* Opens a blob. Nothing in it is trusted until it has been checked. */
#include "l3_kernel.h"

#define MAGIC 0x4254334Cu /* "L3TB" on a little-endian processor, and only there */
#define REMOSAIC 256u     /* added to the version of a blob that gives a Bayer frame */
#define HEADER_BYTES 128
#define COLOURS_AT 112 /* the header ends in 2 bits for each of 64 sites */
#define ALIGNMENT 64

/* CRC-32 as in zlib, four bits at a time to keep the look-up small. */
static uint32_t checksum(const unsigned char *bytes, size_t size) {
    uint32_t lookup[16], crc = 0xFFFFFFFFu;
    for (uint32_t nibble = 0; nibble < 16; nibble++) {
        uint32_t value = nibble;
        for (int bit = 0; bit < 4; bit++) value = value >> 1 ^ (value & 1 ? 0xEDB88320u : 0);
        lookup[nibble] = value;
    }
    for (size_t i = 0; i < size; i++) {
        crc ^= bytes[i];
        crc = crc >> 4 ^ lookup[crc & 15];
        crc = crc >> 4 ^ lookup[crc & 15];
    }
    return ~crc;
}

static int within(int32_t value, int32_t low, int32_t high) { return low <= value && value <= high; }

static int all_within(const int32_t *values, int32_t count, int32_t low, int32_t high) {
    for (int32_t i = 0; i < count; i++)
        if (!within(values[i], low, high)) return 0;
    return 1;
}

static int info_is_valid(const l3_info *n) {
    return within(n->tile_height, 1, 16) && within(n->tile_width, 1, 16) && within(n->block, 1, 2) &&
           within(n->outputs, 1, 64) && within(n->margin, 0, 32768) && within(n->pivot, -32768, 65535) &&
           within(n->passes, 0, 6) && (!n->passes || within(n->darkest, 16, 1 << 19));
}

static int table_info_is_valid(const l3_info *n) {
    return within(n->patch, n->block, 24) && (n->patch - n->block) % 2 == 0 && within(n->views, 1, 256) &&
           within(n->bands, 1, 16) && within(n->cases, 1, 4) && within(n->features, 0, 1024) &&
           n->features % 4 == 0 && within(n->two_sided, 0, n->features) && within(n->classes, 1, 512) &&
           (n->classes == 1 || n->classes % 4 == 0) && n->filters >= 1 && within(n->weight_bits, 8, 16) &&
           within(n->saturated, -32767, 1 << 20) && within(n->noise_shift, 0, 30) && within(n->shift, 0, 30);
}

typedef struct {
    const unsigned char *blob;
    uint64_t used, size;
} reader;

static const void *take(reader *from, uint64_t count, uint64_t item_bytes) {
    const void *section = from->used <= from->size ? from->blob + from->used : NULL;
    from->used += (count * item_bytes + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
    return section;
}

/* The sections that tables and neural filters share: the way to sRGB, and smoothing. */
static void locate_output(l3_table *t, reader *from) {
    const l3_info *n = &t->info;
    t->srgb_matrix = take(from, 3 * (n->outputs + 1), 4);
    t->srgb_curve = take(from, 257, 2);
    if (n->passes) {
        t->axes = take(from, n->outputs * n->outputs, 4);
        t->axis_biases = take(from, n->outputs, 4);
        t->inverse = take(from, n->outputs * n->outputs, 4);
        t->inverse_ranges = take(from, 3 * 256, 2);
        t->pass_scales = take(from, n->passes * 3, 2);
        t->chroma_gains = take(from, (n->outputs - 1) * 256, 2);
    }
}

static int locate_program(l3_table *t, reader from, uint32_t version) {
    const int32_t sites = t->info.tile_height * t->info.tile_width;
    t->ceilings = take(&from, sites, 4);
    locate_output(t, &from);
    t->program = take(&from, 1, sizeof *t->program);
    if (version > 2) t->extension = take(&from, 1, sizeof *t->extension);
    if (from.used > from.size || !l3_program_is_bounded(t)) return 0;
    t->layers = take(&from, t->program->layers, sizeof *t->layers);
    t->reads = take(&from, t->program->reads, sizeof *t->reads);
    t->weights = take(&from, t->program->words, 4);
    if (t->extension && t->extension->inputs) t->channels = take(&from, sites, 1);
    const int32_t highest = l3_on_wide_roots(t) ? 2 * L3_MAX_WHITE : 65535;
    return from.used == from.size && all_within(t->ceilings, sites, 0, highest) && l3_program_is_valid(t);
}

/* Finds a table's sections, and checks every number that is used as an index or a shift. */
static int locate_table(l3_table *t, reader from) {
    const l3_info *n = &t->info;
    if (!table_info_is_valid(n)) return 0;
    const int32_t taps = n->patch * n->patch, taps_a_step = 32 / (n->block * n->block);
    const int32_t sites = n->tile_height * n->tile_width, contexts = n->bands * n->cases;
    t->pairs = (taps + 1) / 2;
    t->steps = (taps + taps_a_step - 1) / taps_a_step;
    const int32_t phases = t->period_y * t->period_x / (n->block * n->block);

    t->ceilings = take(&from, sites, 4);
    t->views = take(&from, phases, 4);
    t->tap_cases = take(&from, n->views * t->pairs, 4);
    t->level_weights = take(&from, n->views * t->pairs, 4);
    t->band_edges = take(&from, n->bands - 1, 4);
    t->features = take(&from, n->views * n->features * t->pairs, 4);
    t->feature_bias = take(&from, n->views * n->features, 4);
    t->feature_shifts = take(&from, contexts, 4);
    t->noise = take(&from, contexts, 4);
    t->scores = take(&from, n->views * n->classes * (n->features + 2), 2);
    t->index = take(&from, n->views * contexts * n->classes, 4);
    t->gains = take(&from, contexts * t->groups, 16);
    t->biases = take(&from, contexts * t->groups, 16);
    locate_output(t, &from);
    t->weights = take(&from, n->filters, t->steps * n->outputs * (n->weight_bits == 8 ? 32 : 64));
    if (from.used != from.size) return 0;

    for (int32_t i = 0; i < n->views * t->pairs * 2; i++)
        if (!within(t->tap_cases[i], 0, n->cases - 1)) return 0;
    return all_within(t->ceilings, sites, 0, 65535) && all_within(t->views, phases, 0, n->views - 1) &&
           all_within(t->feature_shifts, contexts, 0, 30) && all_within(t->noise, contexts, 0, 32767) &&
           all_within(t->index, n->views * contexts * n->classes, 0, n->filters - 1);
}

/* Whether codes and feature weights both fit bytes, which some processors multiply twice as fast. */
static int has_byte_gate(const l3_table *t) {
    const l3_info *n = &t->info;
    if (n->block != 2 || n->bands * n->cases > 1 || n->pivot || n->margin) return 0;
    for (int32_t i = 0; i < n->views * n->features * t->pairs * 2; i++)
        if (!within(t->features[i], INT8_MIN, INT8_MAX)) return 0;
    return all_within(t->ceilings, n->tile_height * n->tile_width, 0, UINT8_MAX);
}

static int locate(l3_table *t, reader from, uint32_t version) {
    const l3_info *n = &t->info;
    t->period_y = n->tile_height * (n->tile_height % n->block ? 2 : 1);
    t->period_x = n->tile_width * (n->tile_width % n->block ? 2 : 1);
    t->groups = (n->outputs + 3) / 4;
    return version == 1 ? locate_table(t, from) : locate_program(t, from, version);
}

static int has_straight_curve(const l3_table *t) {
    for (uint16_t knot = 0; knot <= 256; knot++)
        if (t->srgb_curve[knot] != l3_straight_knot(knot)) return 0;
    return 1;
}

l3_status l3_open(l3_table *table, const void *blob, size_t size) {
    struct {
        uint32_t magic, version, size, checksum;
    } head;
    l3_table opened = {0};
    if (!table) return L3_BAD_ARGUMENT;
    memset(table, 0, sizeof *table);
    if (!blob || (uintptr_t)blob % 4) return L3_BAD_ARGUMENT;
    if (size < HEADER_BYTES) return L3_SHORT_BUFFER;
    memcpy(&head, blob, sizeof head);
    if (head.magic != MAGIC) return L3_NOT_A_TABLE;
    opened.is_remosaic = (head.version & REMOSAIC) != 0;
    head.version &= ~REMOSAIC;
    if (head.version < 1 || head.version > L3_BLOB_VERSION) return L3_BAD_VERSION;
    if (head.size > size) return L3_SHORT_BUFFER;

    const reader from = {blob, HEADER_BYTES, head.size};
    const unsigned char *body = from.blob + sizeof head;
    if (head.size < HEADER_BYTES || checksum(body, head.size - sizeof head) != head.checksum)
        return L3_DAMAGED;
    memcpy(&opened.info, body, sizeof opened.info);
    if (!info_is_valid(&opened.info) || !locate(&opened, from, head.version)) return L3_DAMAGED;
    if (opened.is_remosaic && opened.info.outputs > 2) return L3_DAMAGED;
    opened.has_straight_curve = has_straight_curve(&opened);
    opened.byte_gate = !opened.program && has_byte_gate(&opened);
    opened.colours = from.blob + COLOURS_AT;
    *table = opened;
    return L3_OK;
}

int32_t l3_colour_at(const l3_table *table, int32_t site) {
    if (!table || !table->colours || !within(site, 0, 4 * (HEADER_BYTES - COLOURS_AT) - 1)) return L3_OTHER;
    return table->colours[site / 4] >> site % 4 * 2 & 3;
}

const char *l3_status_text(l3_status status) {
    switch (status) {
    case L3_OK: return "no error";
    case L3_BAD_ARGUMENT: return "a pointer is null or misaligned, or an option is unknown";
    case L3_BAD_SIZE:
        return "the frame is under one tile or too large, or a region or stride does not fit it";
    case L3_SHORT_BUFFER: return "a buffer is too short";
    case L3_NOT_A_TABLE: return "not an L3 table, or this processor is big-endian";
    case L3_BAD_VERSION: return "the table is in another version of the format";
    case L3_DAMAGED: return "the table is damaged";
    case L3_UNSUPPORTED: return "this build or processor lacks that path or sample type";
    case L3_OUT_OF_TURN:
        return "rows are waiting to be pulled, the frame is complete, or l3_follow has not been called";
    case L3_BAD_LEVELS: return "a black level, white level or gain is out of range";
    case L3_IS_REMOSAIC:
        return "a remosaic gives only uint16 or float32, and only from an even origin in the tile";
    case L3_IS_FINISHED: return "the model gives finished sRGB, and finishing needs linear results";
    case L3_WRONG_TUNING: return "the tuning is for another model";
    }
    return "unknown status";
}
