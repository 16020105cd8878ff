/* Opens a tuning: four words (magic, version, size, CRC-32 of the rest), l3_tuning_info, and then the arrays
 * in the order of `locate`, each padded to 4 bytes. Nothing in it is trusted until it has been checked. */
#include "l3_steering.h"

#define MAGIC 0x4E54334Cu /* "L3TN" on a little-endian processor, and only there */
#define HEAD_BYTES 16
#define MOST_FACTOR (256 * L3_ONE)
#define MOST_LIGHTS 72
#define MOST_POINTS 65

static uint32_t crc32_of(const unsigned char *bytes, size_t size) {
    uint32_t crc = 0xFFFFFFFFu;
    while (size--) {
        crc ^= *bytes++;
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? 0xEDB88320u : 0);
    }
    return ~crc;
}

static int in(int32_t value, int32_t low, int32_t high) { return low <= value && value <= high; }

static int all_in(const int32_t *values, int32_t count, int32_t low, int32_t high) {
    while (count--)
        if (!in(*values++, low, high)) return 0;
    return 1;
}

static int are_lights(const int32_t *mireds, int32_t count) {
    for (int32_t light = 1; light < count; light++)
        if (mireds[light] >= mireds[light - 1]) return 0;
    return all_in(mireds, count, MIRED(50000), MIRED(1000));
}

static int sizes_are_valid(const l3_tuning_info *n) {
    const int shading =
        n->shading_lights ? in(n->shading_lights, 1, MOST_LIGHTS) && in(n->shading_planes, 1, L3_MAX_SITES) &&
                                in(n->shading_rows, 2, MOST_POINTS) && in(n->shading_columns, 2, MOST_POINTS)
                          : !(n->shading_planes | n->shading_rows | n->shading_columns);
    return shading && in(n->tile_height, 1, 16) && in(n->tile_width, 1, 16) &&
           in(n->channels, 1, L3_MAX_CHANNELS) && in(n->outputs, 1, L3_MAX_CHANNELS) && in(n->bits, 1, 24) &&
           in(n->white_level, 1, L3_WHITE) && in(n->black_level, 0, n->white_level - 1) &&
           in(n->expansion_entries, 0, 65536) && in(n->width, 0, L3_MAX_SIDE) &&
           in(n->height, 0, L3_MAX_SIDE) && in(n->origin_x, 0, 15) && in(n->origin_y, 0, 15) &&
           in(n->defect_count, 0, 1 << 16) && in(n->lights, 1, MOST_LIGHTS) && in(n->noises, 1, 64) &&
           (n->curve_points == 0 || n->curve_points == 257);
}

static int metering_is_valid(const l3_tuning_info *n) {
    if (!in(n->infrared, -1, n->channels - 1) || !in(n->colours, 1, L3_METERED - (n->infrared >= 0)))
        return 0;
    for (int slot = n->colours; slot < L3_METERED; slot++)
        if (n->metered[slot] != (slot == n->colours ? n->infrared : -1)) return 0;
    return all_in(n->metered, n->colours, 0, n->channels - 1) && in(n->stray, 0, STOPS(8)) &&
           in(n->balancing, 0, L3_BALANCE_ONLY) && in(n->night_below, 0, n->day_above) &&
           in(n->stops, STOPS(-8), STOPS(8)) && in(n->tone_map, 0, L3_ONE) && in(n->sharpen, 0, 4 * L3_ONE);
}

static int arrays_are_valid(const l3_tuning *t) {
    const l3_tuning_info *n = &t->info;
    const int32_t sites = n->tile_height * n->tile_width;
    for (int32_t site = 0; site < sites; site++)
        if (t->channel_of_site[site] >= n->channels ||
            t->plane_of_site[site] >= greater(n->shading_planes, 1))
            return 0;
    for (const l3_noise *noise = t->noises; noise < t->noises + n->noises; noise++)
        if (noise->gain <= (noise > t->noises ? noise[-1].gain : 0) || !in(noise->shot, 0, L3_WHITE) ||
            !in(noise->read, 0, L3_WHITE))
            return 0;
    return all_in(t->blacks, sites, -L3_WHITE, L3_WHITE) &&
           all_in(t->ceilings, n->channels, 1, 64 * L3_WHITE) &&
           all_in(t->model_neutral, n->channels, 1, MOST_FACTOR) &&
           all_in(t->leaks, n->channels, 0, 16 * L3_ONE) &&
           all_in(t->expansion, n->expansion_entries, 0, L3_WHITE) &&
           all_in(t->defects, 2 * n->defect_count, 0, L3_MAX_SIDE) && are_lights(t->mireds, n->lights) &&
           are_lights(t->shading_mireds, n->shading_lights) &&
           all_in(t->neutrals, n->lights * n->channels, STOPS(-8), STOPS(8)) &&
           all_in(t->matrices, n->lights * 3 * n->channels, -MOST_FACTOR, MOST_FACTOR) &&
           all_in(t->to_channels, n->channels * n->outputs, -MOST_FACTOR, MOST_FACTOR) &&
           all_in(t->to_grey, n->outputs, -MOST_FACTOR, MOST_FACTOR) &&
           all_in(t->to_infrared, n->outputs, -MOST_FACTOR, MOST_FACTOR);
}

typedef struct {
    const unsigned char *blob;
    size_t used, size;
} cursor;

/* Null if the array is empty or lies beyond the blob. */
static const void *next(cursor *from, int32_t count, size_t item_bytes) {
    const void *array = count && from->used <= from->size ? from->blob + from->used : NULL;
    from->used += ((size_t)count * item_bytes + 3) / 4 * 4;
    return array;
}

static void locate(l3_tuning *t, cursor *from) {
    const l3_tuning_info *n = &t->info;
    const int32_t sites = n->tile_height * n->tile_width;
    t->channel_of_site = next(from, sites, 1);
    t->plane_of_site = next(from, sites, 1);
    t->blacks = next(from, sites, 4);
    t->ceilings = next(from, n->channels, 4);
    t->model_neutral = next(from, n->channels, 4);
    t->leaks = next(from, n->channels, 4);
    t->expansion = next(from, n->expansion_entries, 4);
    t->defects = next(from, n->defect_count, 8);
    t->mireds = next(from, n->lights, 4);
    t->neutrals = next(from, n->lights * n->channels, 4);
    t->matrices = next(from, n->lights * 3 * n->channels, 4);
    t->to_channels = next(from, n->channels * n->outputs, 4);
    t->to_grey = next(from, n->outputs, 4);
    t->to_infrared = next(from, n->outputs, 4);
    t->noises = next(from, n->noises, sizeof(l3_noise));
    t->curve = next(from, n->curve_points, 2);
    t->shading_mireds = next(from, n->shading_lights, 4);
    t->shading = next(from, n->shading_lights * n->shading_planes * n->shading_rows * n->shading_columns, 2);
}

l3_status l3_open_tuning(l3_tuning *tuning, const void *blob, size_t size) {
    if (!tuning || !blob || (uintptr_t)blob % 4) return L3_BAD_ARGUMENT;
    const uint32_t *head = blob;
    l3_tuning opened;
    cursor from = {blob, HEAD_BYTES + sizeof opened.info, 0};
    if (size < from.used) return L3_SHORT_BUFFER;
    if (head[0] != MAGIC) return L3_NOT_A_TABLE;
    if (head[1] != L3_TUNING_VERSION) return L3_BAD_VERSION;
    if ((from.size = head[2]) > size) return L3_SHORT_BUFFER;
    if (from.size < from.used || head[3] != crc32_of(from.blob + HEAD_BYTES, from.size - HEAD_BYTES))
        return L3_DAMAGED;
    memcpy(&opened.info, from.blob + HEAD_BYTES, sizeof opened.info);
    if (!sizes_are_valid(&opened.info) || !metering_is_valid(&opened.info)) return L3_DAMAGED;
    locate(&opened, &from);
    if (from.used != from.size || !arrays_are_valid(&opened)) return L3_DAMAGED;
    *tuning = opened;
    return L3_OK;
}
