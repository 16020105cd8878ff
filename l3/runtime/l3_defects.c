/* Judges the few pixels that a quick look suspects, and fills defects.
 *
 * A defect stands six deviations or more out from the nearest pixels of its channel, and leaves no trace in
 * the pixels that touch it. A star or a glint comes through the lens, so it does leave one and is kept. */
#include "l3_stages.h"

#define LEAST_DEVIATIONS 6
#define FILLING_NEIGHBOURS 4

void l3_find_neighbours(const l3_camera *c, int8_t (*neighbours)[L3_NEIGHBOURS][2]) {
    const int32_t height = c->tuning.info.tile_height, width = c->tuning.info.tile_width;
    const uint8_t *channels = c->tuning.channel_of_site;
    for (int32_t site = 0; site < height * width; site++) {
        int32_t distances[L3_NEIGHBOURS], count = 0;
        for (int32_t down = -height; down <= height; down++)
            for (int32_t right = -width; right <= width; right++) {
                const int32_t other =
                    l3_wrap(site / width + down, height) * width + l3_wrap(site + right, width);
                const int32_t distance = down * down + right * right;
                if (!distance || channels[other] != channels[site]) continue;
                if (count == L3_NEIGHBOURS && distance >= distances[count - 1]) continue;
                int32_t at = count < L3_NEIGHBOURS ? count++ : count - 1;
                for (; at && distances[at - 1] > distance; at--)
                    distances[at] = distances[at - 1],
                    memcpy(neighbours[site][at], neighbours[site][at - 1], 2);
                distances[at] = distance;
                neighbours[site][at][0] = (int8_t)down, neighbours[site][at][1] = (int8_t)right;
            }
    }
}

void l3_mark_listed(const l3_camera *c, int32_t y, int32_t *levels) {
    const int32_t(*listed)[2] = (const int32_t(*)[2])c->tuning.defects;
    int32_t low = 0, high = c->tuning.info.defect_count;
    while (low < high)
        if (listed[(low + high) / 2][0] < y) low = (low + high) / 2 + 1;
        else high = (low + high) / 2;
    for (; low < c->tuning.info.defect_count && listed[low][0] == y; low++)
        if (listed[low][1] >= 0 && listed[low][1] < c->format.width) levels[listed[low][1]] = L3_LISTED;
}

L3_SMALL void order(int32_t *low, int32_t *high) {
    const int32_t a = *low, b = *high;
    *low = l3_min(a, b), *high = l3_max(a, b);
}

static void sort(int32_t *values, int32_t count) {
    for (int32_t end = 1; end < count; end++)
        for (int32_t i = end; i; i--) order(values + i - 1, values + i);
}

/* Batcher's network, in registers. */
static void sort_eight(int32_t values[8]) {
    static const uint8_t pairs[19][2] = {{0, 1}, {2, 3}, {4, 5}, {6, 7}, {0, 2}, {1, 3}, {4, 6},
                                         {5, 7}, {1, 2}, {5, 6}, {0, 4}, {1, 5}, {2, 6}, {3, 7},
                                         {2, 4}, {3, 5}, {1, 2}, {3, 4}, {5, 6}};
    EACH (k, 10) order(values + pairs[k][0], values + pairs[k][1]);
    EACH (k, 9) order(values + pairs[10 + k][0], values + pairs[10 + k][1]);
}

/* The nearest pixels of its channel to one that lies `down` rows from row `y`, in rising order. Up to half
 * may be listed defects, which count as the median of the rest. */
static void surroundings(const l3_flow *s, const int32_t *const *rows, int32_t x, int32_t y, int32_t down,
                         int32_t values[L3_NEIGHBOURS]) {
    int8_t(*offsets)[2] = s->neighbours[l3_site_of(s->camera, x, y + down)];
    EACH (k, L3_NEIGHBOURS) values[k] = rows[down + offsets[k][0]][x + offsets[k][1]];
    sort_eight(values);
    int32_t listed = 0;
    while (listed <= L3_NEIGHBOURS / 2 && values[listed] == L3_LISTED) listed++;
    if (!listed || listed > L3_NEIGHBOURS / 2) return;
    for (int32_t k = 0; k < listed; k++) values[k] = values[(listed + L3_NEIGHBOURS) / 2];
    sort(values, L3_NEIGHBOURS);
}

/* How far a pixel lies above the median of those. */
static int32_t excess(const l3_flow *s, const int32_t *const *rows, int32_t x, int32_t y, int32_t down) {
    int32_t values[L3_NEIGHBOURS];
    surroundings(s, rows, x, y, down, values);
    return rows[down][x] == L3_LISTED ? 0 : rows[down][x] - ((values[3] + values[4]) >> 1);
}

static int64_t deviation(const l3_look *look, int32_t level) {
    return L3_DEVIATION(l3_log, l3_power, look->log_shot, look->noise_knee, level);
}

/* Over a gap, the noise is the mean of that at its ends. A pixel at black or white is likelier a defect, so
 * it may lie in rougher surroundings than another. */
static int stands_out(const l3_look *look, int32_t own, int32_t low, int32_t high, int is_stuck) {
    const int64_t gap = l3_max(own - high, low - own);
    const int64_t noise = deviation(look, own) + deviation(look, own > high ? high : low);
    const int64_t range = (int64_t)(high - low) * noise / (deviation(look, low) + deviation(look, high));
    return 2 * gap > LEAST_DEVIATIONS * noise && 2 * gap > (is_stuck ? 3 : 6) * range;
}

int l3_is_defect(const l3_flow *s, const int32_t *const *rows, int32_t x, int32_t y) {
    static const int8_t touching[8][2] = {{-1, 0},  {0, -1}, {0, 1},  {1, 0},
                                          {-1, -1}, {-1, 1}, {1, -1}, {1, 1}};
    const l3_look *look = &s->camera->look;
    const int32_t level = rows[0][x];
    int32_t values[L3_NEIGHBOURS], sizes[8];
    surroundings(s, rows, x, y, 0, values);
    const int32_t low = values[1], high = values[L3_NEIGHBOURS - 2]; /* one of them may be a defect too */
    if (2 * l3_max(level - high, low - level) <= high - low || low == L3_LISTED) return 0;
    const int is_stuck = level >= l3_patterns(s, x, y)[L3_CEILING_PATTERN * L3_PATTERN] ||
                         l3_max(level, -level) < deviation(look, 0);
    if (!stands_out(look, level, low, high, is_stuck)) return 0;

    const int32_t own = level - ((values[3] + values[4]) >> 1), size = l3_max(own, -own);
    const int64_t noise = deviation(look, high), allowed = (is_stuck ? size / 4 : size / 17) + 3 * noise;
    for (int32_t k = 0, restless = 0; k < 8; k++) {
        sizes[k] = excess(s, rows, x + touching[k][1], y, touching[k][0]) * (own < 0 ? -1 : 1);
        restless += l3_max(sizes[k], -sizes[k]) >= allowed;
        if (restless > is_stuck) return 0; /* stuck pixels may come in pairs */
    }
    /* Even a perfect lens spills a twentieth of a point of light into the adjacent pixels. A faint star gets
     * the benefit of the doubt. */
    sort(sizes, 4);
    return (int64_t)sizes[1] + sizes[2] < size / 10 + (is_stuck || own < 0 ? noise : -noise);
}

/* The median of the nearest sound pixels of its channel, or failing them of the nearest along the row. */
int32_t l3_filled(const l3_flow *s, const int32_t *const *rows, int32_t x, int32_t y) {
    const int32_t tile = s->camera->tuning.info.tile_width;
    int8_t(*offsets)[2] = s->neighbours[l3_site_of(s->camera, x, y)];
    int32_t values[FILLING_NEIGHBOURS], count = 0;
    for (int32_t k = 0; k < L3_NEIGHBOURS && count < FILLING_NEIGHBOURS; k++)
        count += (values[count] = rows[offsets[k][0]][x + offsets[k][1]]) != L3_LISTED;
    for (int32_t far = tile; !count && far <= 64 * tile; far += tile) {
        if (x >= far) count += (values[count] = rows[0][x - far]) != L3_LISTED;
        if (x + far < s->format.width) count += (values[count] = rows[0][x + far]) != L3_LISTED;
    }
    sort(values, count);
    return count ? (values[(count - 1) / 2] + values[count / 2]) >> 1 : 0;
}
