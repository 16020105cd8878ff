/* Samples a frame for the tints of its highlights and for its tones. A sample is the mean of each channel
 * over a tile, or over a square of two pixels a side if that is larger. */
#include "l3_stages.h"

#define NEARLY_CLIPPED                                                                                       \
    (L3_WHITE / 5 * 3) /* from here to 0.9, a sample becomes a clue to a highlight's tint */
#define CLUE 256       /* the weight of one */

static int32_t channels_of(const l3_camera *c) { return c->survey.is_linear ? 3 : c->slots; }

/* The distance between samples, in whole units of `size`. */
static int32_t spacing(int32_t longer_side, int32_t size) {
    return ((longer_side + L3_SURVEY_SIDE - 1) / L3_SURVEY_SIDE + size - 1) / size * size;
}

void l3_start_survey(l3_camera *c, int is_linear) {
    const l3_tuning_info *n = &c->tuning.info;
    const int32_t width = c->format.width, height = c->format.height, longer = l3_max(width, height);
    l3_survey *v = memset(&c->survey, 0, sizeof c->survey);
    v->is_linear = is_linear, v->least_blue = l3_max(l3_power(c->look.log_read) >> (is_linear ? 0 : 2), 16);
    EACH (k, 3) v->balance[k] = l3_power(16 * L3_STOP - c->look.log_neutrals[k]);
    v->height = is_linear ? 1 : l3_min(l3_max(n->tile_height, 2), height);
    v->width = is_linear ? 1 : l3_min(l3_max(n->tile_width, 2), width);
    v->step_y = spacing(longer, v->height), v->step_x = spacing(longer, v->width);
    v->columns = (width - v->width) / v->step_x + 1;
    for (int32_t i = 0; i < v->height * v->width && !is_linear; i++)
        v->shares[l3_slot_of(c, l3_channel_of(c, i % v->width, i / v->width))]++;
    for (int32_t k = 0; k < L3_RECOVERED; k++) v->shares[k] = L3_ONE / l3_max(v->shares[k], 1);
}

/* The first sample along an axis, so that they are centred. */
static int32_t margin(int32_t side, int32_t size, int32_t step) { return (side - size) % step / 2; }

int l3_surveys_row(const l3_camera *c, int32_t y) {
    const l3_survey *v = &c->survey;
    y -= margin(c->format.height, v->height, v->step_y);
    return y >= 0 && y % v->step_y < v->height;
}

/* A sample goes to the four nodes around it, so the grid moves smoothly with the scene. */
static void add_tone(l3_survey *v, int32_t down, int32_t across, int32_t stops) {
    const int32_t bin = l3_min(stops / (2 * L3_STOP), L3_TONE_BINS - 1),
                  within = (stops - bin * 2 * L3_STOP) >> 11;
    int32_t(*first)[2] = v->tones + (down >> 16) * L3_TONE_ROW + (across >> 16) * L3_TONE_BINS + bin;
    down = down >> 12 & 15, across = across >> 12 & 15;
    EACH (k, 4) {
        const int32_t weight = (k / 2 ? down : 16 - down) * (k % 2 ? across : 16 - across);
        int32_t *own = first[k / 2 * L3_TONE_ROW + k % 2 * L3_TONE_BINS];
        own[0] += weight, own[1] += weight * within;
    }
}

/* Whether a sample is clear of noise, and bluer than any surface: with under half of the luminance of sRGB's
 * blue. */
static int is_deep_blue(const l3_camera *c, const int32_t *means) {
    const l3_tuning_info *n = &c->tuning.info;
    const int32_t *matrix = c->tuning.matrices + n->lights / 2 * 3 * n->channels;
    int32_t colours[3] = {0};
    if (!c->survey.is_linear && (n->channels != 3 || !n->is_previewed)) return 0;
    EACH (k, 3) {
        const int32_t balanced = l3_scaled(means[k] >> 6, c->survey.balance[k], 16);
        if (c->survey.is_linear) colours[k] = means[k] >> 6;
        else
            EACH (row, 3) colours[row] += l3_scaled(balanced, matrix[3 * row + k], 16) >> 2;
    }
    return colours[2] > c->survey.least_blue &&
           (int64_t)colours[0] * 6 + (int64_t)colours[1] * 20 + colours[2] < 0;
}

static void add_sample(l3_camera *c, int32_t x, int32_t y, const int32_t *means, int is_clipped) {
    l3_survey *v = &c->survey;
    const int32_t channels = channels_of(c);
    const int32_t down = (int32_t)(((uint32_t)y << 12) / (uint32_t)c->format.height),
                  across = (int32_t)(((uint32_t)x << 12) / (uint32_t)c->format.width);
    int32_t logs[L3_RECOVERED], sum = 0, highest = 0;
    for (int32_t k = 0; k < channels; k++) {
        logs[k] = l3_log(means[k]), sum += means[k] >> 2, highest = l3_max(highest, means[k]);
    }
    /* A matrix has made a picture's colours stronger than those that clipped, so its peak is taken nearer
     * grey. */
    for (int32_t k = 0; k < channels; k++)
        v->histograms[1 + k][(v->is_linear ? l3_log(means[k] / 2 + sum / 3 * 2) : logs[k]) >> 14]++;
    const int32_t stops = l3_log(sum) + 2 * L3_STOP - l3_log(channels);
    v->histograms[0][l3_clamp(stops >> 14, 0, L3_SURVEY_BINS - 1)]++, v->count++,
        v->deep_blues += is_deep_blue(c, means);
    add_tone(v, down * 16 * (L3_TONE_NODES - 1), across * 16 * (L3_TONE_NODES - 1), l3_max(stops, 0));
    if (is_clipped || highest <= NEARLY_CLIPPED) return;
    const int32_t weight = l3_min((highest - NEARLY_CLIPPED) / (NEARLY_CLIPPED / 2 / CLUE), CLUE);
    int32_t *node = v->tints[((down * (L3_TINT_NODES - 1) + 2048) >> 12) * L3_TINT_NODES +
                             ((across * (L3_TINT_NODES - 1) + 2048) >> 12)];
    node[0] += weight;
    for (int32_t k = 0; k < channels; k++)
        node[1 + k] += weight * (l3_max(logs[k] - stops, -8 * L3_STOP) >> 8) >> 2;
}

void l3_survey_row(l3_camera *c, int32_t y, const int32_t *levels, size_t pitch) {
    l3_survey *v = &c->survey;
    const int32_t line = (y - margin(c->format.height, v->height, v->step_y)) % v->step_y;
    const int32_t left = margin(c->format.width, v->width, v->step_x);
    if (!line) memset(v->sums, 0, sizeof v->sums), memset(v->clips, 0, sizeof v->clips);
    for (int32_t k = 0; k < 3 && v->is_linear; k++)
        for (int32_t i = 0; i < v->columns; i++)
            v->sums[i][k] = levels[(size_t)k * pitch + (size_t)(left + i * v->step_x)];
    for (int32_t x = left; x < left + v->width && !v->is_linear; x++) {
        const int32_t channel = l3_channel_of(c, x, y), ceiling = l3_ceiling(c, channel);
        for (int32_t i = 0, k = l3_slot_of(c, channel); k < L3_RECOVERED && i < v->columns; i++) {
            const int32_t level = levels[x + i * v->step_x];
            v->sums[i][k] += l3_scaled(level, v->shares[k], 16), v->clips[i] |= level >= ceiling;
        }
    }
    for (int32_t i = 0; line == v->height - 1 && i < v->columns; i++)
        add_sample(c, left + i * v->step_x, y, v->sums[i], v->clips[i]);
}

/* In stops, at the nearest point of the grid to a place that runs to 65536 along each side. */
int32_t l3_log_shading(const l3_camera *c, int32_t slot, int32_t down, int32_t across) {
    const l3_tuning_info *n = &c->tuning.info;
    const uint16_t *grid = c->parameters.shading[c->parameters.shading_share > L3_ONE / 2];
    int32_t site = 0;
    if (!grid || !l3_runs(c, L3_SHADING) || c->survey.is_linear) return 0;
    while (site + 1 < n->tile_height * n->tile_width &&
           c->tuning.channel_of_site[site] != l3_channel_in(c, slot))
        site++;
    const int32_t row =
        c->tuning.plane_of_site[site] * n->shading_rows + ((down * (n->shading_rows - 1) + 32768) >> 16);
    return l3_log(grid[row * n->shading_columns + ((across * (n->shading_columns - 1) + 32768) >> 16)]) -
           12 * L3_STOP;
}

/* Each node takes the tints of the clues, the nearest by far the most; with none about, it is neutral. */
void l3_learn_tints(l3_camera *c) {
    enum { SIDE = L3_TINT_NODES, NODES = SIDE * SIDE };
    const l3_survey *v = &c->survey;
    const int32_t channels = channels_of(c);
    uint16_t clues[NODES];
    int32_t count = 0;
    if (v->is_linear || !v->count || !c->window) return;
    for (int32_t node = 0; node < NODES; node++)
        if (v->tints[node][0]) clues[count++] = (uint16_t)node;
    for (int32_t node = 0; node < NODES; node++) {
        const int32_t down = node / SIDE, across = node % SIDE;
        int64_t sums[1 + L3_RECOVERED] = {0};
        int32_t tints[L3_RECOVERED], mean = 0;
        for (int32_t i = 0; i < count; i++) {
            const int32_t dy = clues[i] / SIDE - down, dx = clues[i] % SIDE - across,
                          far = 1 + dy * dy + dx * dx;
            const int64_t nearness = (1 << 18) / (far * far);
            EACH (k, 1 + L3_RECOVERED) sums[k] += nearness * v->tints[clues[i]][k];
        }
        for (int32_t k = 0; k < channels; k++) {
            const int32_t shading =
                l3_log_shading(c, k, down * (65536 / (SIDE - 1)), across * (65536 / (SIDE - 1)));
            const int64_t sum = 64 * sums[1 + k] + sums[0] * ((shading - c->look.log_neutrals[k]) >> 4);
            mean += tints[k] = (int32_t)(sum / (sums[0] + 256 * CLUE));
        }
        for (int32_t k = 0; k < channels; k++) {
            int32_t *own = &c->look.tints[k][down][across];
            *own +=
                (l3_clamp(tints[k] - mean / channels, -4 * 4096, 4 * 4096) - *own) / (c->look.frames ? 4 : 1);
        }
    }
}
