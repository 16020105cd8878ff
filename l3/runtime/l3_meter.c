/* Gathers a frame's statistics from an even spread of samples, each two tiles side by side. */
#include "l3_steering.h"

#define MOST_SAMPLE_ROWS 96
#define MOST_ROWS 192 /* of pixels, which the caller has to unpack */
#define MOST_LEVEL (16 * L3_WHITE - 1)

void l3_meter_start(l3_zones *zones, const l3_tuning *tuning, int32_t width, int32_t height, int32_t origin_x,
                    int32_t origin_y) {
    const l3_tuning_info *n = &tuning->info;
    memset(zones, 0, sizeof *zones);
    if (width < n->tile_width || height < n->tile_height || origin_x < 0 || origin_y < 0) return;
    if (width > L3_MAX_SIDE * L3_METERED || height > L3_MAX_SIDE) return;
    zones->width = width, zones->height = height;
    zones->origin_x = origin_x % n->tile_width, zones->origin_y = origin_y % n->tile_height;
    zones->rows = lesser(height / n->tile_height, lesser(MOST_ROWS / n->tile_height, MOST_SAMPLE_ROWS));
    zones->columns = held(width / (2 * n->tile_width), 1, L3_SAMPLES_X);
    for (int slot = 0; slot < L3_METERED; slot++) {
        int32_t sites = 0;
        for (int32_t site = 0; site < n->tile_height * n->tile_width; site++)
            sites += tuning->channel_of_site[site] == n->metered[slot];
        zones->weights[slot] = sites ? L3_ONE / sites : 0;
    }
}

/* Where a sample of `size` starts, in the middle of its share of the length. */
static int32_t start_of(int32_t sample, int32_t count, int32_t length, int32_t size) {
    return sample * length / count + greater(length / count - size, 0) / 2;
}

static int32_t sample_row(const l3_zones *zones, int32_t y) {
    return ((y + 1) * zones->rows - 1) / zones->height;
}

/* The row of its samples' tiles that a row of the frame is, or -1. */
static int32_t row_in_sample(const l3_zones *zones, int32_t tile_height, int32_t y) {
    if (y < 0 || y >= zones->height) return -1;
    int32_t row = y - start_of(sample_row(zones, y), zones->rows, zones->height, tile_height);
    return row < tile_height ? greater(row, -1) : -1;
}

int l3_meters_row(const l3_zones *zones, const l3_tuning *tuning, int32_t y) {
    return row_in_sample(zones, tuning->info.tile_height, y) >= 0;
}

static int32_t highest(const int32_t levels[L3_METERED]) {
    return greater(greater(levels[0], levels[1]), greater(levels[2], levels[3]));
}

static void count_sample(l3_zones *zones, int32_t column, int32_t zone_row) {
    const int32_t *dimmer = zones->tiles[column][0], *brighter = zones->tiles[column][1];
    int clips = zones->clips[column], swapped = highest(dimmer) > highest(brighter);
    if (swapped) dimmer = brighter, brighter = zones->tiles[column][0];
    /* A hot pixel or a star lights only one of the tiles. */
    if (highest(brighter) / 4 > highest(dimmer) + L3_WHITE / 1024) brighter = dimmer, clips &= 1 << swapped;
    int32_t levels[L3_METERED], zone = column * L3_ZONES_X / zones->columns;
    for (int slot = 0; slot < L3_METERED; slot++) levels[slot] = (dimmer[slot] + brighter[slot]) / 2;
    int32_t stops = rough_stops(lesser(highest(levels), MOST_LEVEL), 8);
    zones->histogram[stops / BIN_STOPS]++;
    zones->places[stops / BIN_STOPS] += (uint32_t)(stops % BIN_STOPS) >> 8;
    zones->samples++;
    zones->clipped += clips != 0;
    zones->clipped_counts[zone_row * L3_ZONES_X + zone] += clips != 0;
    zones->counts[zone_row * L3_ZONES_X + zone]++;
    for (int slot = 0; slot < L3_METERED; slot++) zones->sums[zone][slot] += levels[slot];
}

static void finish_samples(l3_zones *zones, int32_t row) {
    int32_t zone_row = row * L3_ZONES_Y / zones->rows;
    for (int32_t column = 0; column < zones->columns; column++) count_sample(zones, column, zone_row);
    memset(zones->tiles, 0, sizeof zones->tiles);
    memset(zones->clips, 0, sizeof zones->clips);
    if ((row + 1) * L3_ZONES_Y / zones->rows == zone_row) return;
    for (int32_t x = 0, zone = zone_row * L3_ZONES_X; x < L3_ZONES_X; x++, zone++)
        for (int slot = 0; slot < L3_METERED && zones->counts[zone]; slot++)
            zones->means[zone][slot] = (int32_t)(zones->sums[x][slot] / zones->counts[zone]);
    memset(zones->sums, 0, sizeof zones->sums);
}

void l3_meter_row(l3_zones *zones, const l3_tuning *tuning, int32_t y, const int32_t *levels) {
    const l3_tuning_info *n = &tuning->info;
    const int32_t side = n->tile_width, row = row_in_sample(zones, n->tile_height, y);
    if (row < 0) return;
    const uint8_t *channels = tuning->channel_of_site + (y + zones->origin_y) % n->tile_height * side;
    const int32_t apart = zones->width < 2 * side ? 0 : side;
    const int32_t tiles = zones->width / side;
    const int32_t columns = zones->columns, first = start_of(0, columns, tiles, 2);
    int32_t starts[L3_SAMPLES_X]; /* as start_of gives them, without its divisions */
    for (int32_t column = 0, at = first, rest = 0; column < columns; column++) {
        starts[column] = at * side, at += tiles / columns, rest += tiles % columns;
        if (rest >= columns) rest -= columns, at++;
    }
    for (int32_t x = 0; x < side; x++)
        for (int slot = 0; slot < L3_METERED; slot++) {
            const int32_t channel = channels[(x + zones->origin_x) % side], weight = zones->weights[slot];
            if (channel != n->metered[slot]) continue;
            /* Noise takes some clipped samples under their ceiling. */
            const int32_t ceiling = tuning->ceilings[channel] - tuning->ceilings[channel] / 64;
            for (int32_t column = 0; column < columns; column++) {
                const int32_t *pair = levels + starts[column] + x;
                for (int tile = 0; tile < 2; tile++) {
                    int32_t level = held(pair[tile * apart], -L3_WHITE, MOST_LEVEL);
                    zones->tiles[column][tile][slot] += (int32_t)((int64_t)level * weight >> 16);
                    zones->clips[column] |= (uint8_t)((level >= ceiling) << tile);
                }
            }
        }
    if (row == n->tile_height - 1) finish_samples(zones, sample_row(zones, y));
}

/* The gain at the grid point nearest to the middle of a zone. */
static int32_t zone_shading(const l3_tuning *tuning, int32_t zone, int32_t channel, int32_t mired) {
    const l3_tuning_info *n = &tuning->info;
    if (!n->shading_lights) return L3_ONE;
    int32_t site = 0;
    while (site < n->tile_height * n->tile_width - 1 && tuning->channel_of_site[site] != channel) site++;
    int32_t y = ((zone / L3_ZONES_X * 2 + 1) * (n->shading_rows - 1) + L3_ZONES_Y) / (2 * L3_ZONES_Y);
    int32_t x = ((zone % L3_ZONES_X * 2 + 1) * (n->shading_columns - 1) + L3_ZONES_X) / (2 * L3_ZONES_X);
    int32_t points = n->shading_rows * n->shading_columns, pitch = n->shading_planes * points;
    const uint16_t *gains =
        tuning->shading + tuning->plane_of_site[site] * points + y * n->shading_columns + x;
    l3_between light = between(tuning->shading_mireds, n->shading_lights, mired);
    return mixed(gains[light.first * pitch], gains[light.second * pitch], light.share) *
           (L3_ONE / L3_SHADING_ONE);
}

int32_t l3_zone_levels(const l3_tuning *tuning, const l3_zones *zones, int32_t zone, int32_t mired,
                       int32_t levels[L3_METERED]) {
    const l3_tuning_info *n = &tuning->info;
    const int32_t *means = zones->means[zone];
    for (int slot = 0; slot < L3_METERED; slot++)
        levels[slot] = n->metered[slot] < 0
                           ? 0
                           : scaled(means[slot], zone_shading(tuning, zone, n->metered[slot], mired));
    for (int slot = 0; slot < n->colours && n->infrared >= 0; slot++)
        levels[slot] -= scaled(levels[n->colours], tuning->leaks[n->metered[slot]]);
    return highest(means);
}
