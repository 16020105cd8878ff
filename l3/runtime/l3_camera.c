/* A camera between frames: opening it, and steering it. */
#include "l3_stages.h"

typedef char fits_the_room_in_camera_py[sizeof(l3_camera) <= 8 * 6144 ? 1 : -1];

static l3_status check_format(const l3_tuning_info *n, const l3_format *f) {
    if (!l3_input_row_bytes(f) || f->samples == L3_FLOAT32 || f->samples > L3_NV12)
        return f->width < 1 || f->width > L3_MAX_SIDE ? L3_BAD_SIZE : L3_BAD_ARGUMENT;
    if ((f->expansion || f->wide_expansion) && !f->expansion_entries) return L3_BAD_ARGUMENT;
    if (f->expansion && (f->wide_expansion || l3_is_wide_packing(f->packing))) return L3_BAD_ARGUMENT;
    if (f->signed_codes && (f->packing || f->expansion)) return L3_BAD_ARGUMENT;
    if (f->width < n->tile_width || f->height < n->tile_height || f->height > L3_MAX_SIDE) return L3_BAD_SIZE;
    if (f->levels && (f->levels->black_level < 0 || f->levels->black_level >= f->levels->white_level ||
                      f->levels->white_level > L3_MAX_WHITE))
        return L3_BAD_LEVELS;
    return l3_has_path(f->path) ? L3_OK : L3_UNSUPPORTED;
}

static l3_status check_table(const l3_table *t, const l3_tuning_info *n) {
    if (!t->weights) return L3_BAD_ARGUMENT;
    if (t->is_remosaic) return L3_IS_REMOSAIC;
    if (t->has_straight_curve) return L3_IS_FINISHED;
    const int fits = t->info.tile_height == n->tile_height && t->info.tile_width == n->tile_width;
    return fits && t->info.outputs == n->outputs ? L3_OK : L3_WRONG_TUNING;
}

/* How many samples of a slot lie within `reach` of a pixel. */
int32_t l3_members(const l3_camera *c, int32_t slot, int32_t x, int32_t y, int32_t reach) {
    int32_t count = 0;
    for (int32_t row = y - reach; row <= y + reach; row++)
        for (int32_t column = x - reach; column <= x + reach; column++)
            count += l3_slot_of(c, l3_channel_of(c, column, row)) == slot;
    return count;
}

/* How far from any pixel there is a sample of every colour; 0 if highlights cannot be estimated. */
static int32_t window_of(const l3_camera *c) {
    const l3_tuning_info *n = &c->tuning.info;
    int32_t reach = 1;
    if (c->slots < 3 || n->channels - (n->infrared >= 0) > L3_RECOVERED) return 0;
    for (int32_t site = 0; site < n->tile_height * n->tile_width; site++)
        for (int32_t slot = 0; slot < c->slots; slot++)
            while (!l3_members(c, slot, site % n->tile_width, site / n->tile_width, reach))
                if (++reach > L3_MOST_WINDOW) return 0;
    return reach;
}

l3_status l3_camera_open(l3_camera *c, const l3_table *table, const l3_tuning *tuning,
                         const l3_format *format) {
    if (!c) return L3_BAD_ARGUMENT;
    memset(c, 0, sizeof *c);
    if (!tuning || !tuning->channel_of_site || !format) return L3_BAD_ARGUMENT;
    const l3_tuning_info *n = &tuning->info;
    l3_status status = check_format(n, format);
    if (status == L3_OK && table) status = check_table(table, n);
    if (status != L3_OK) return status;

    c->table = table, c->tuning = *tuning, c->format = *format, c->format.levels = NULL;
    if (format->levels)
        c->tuning.info.black_level = format->levels->black_level,
        c->tuning.info.white_level = format->levels->white_level;
    if (n->width && (n->width != format->width || n->height != format->height))
        c->tuning.info.defect_count = 0;
    c->format.origin_x = l3_wrap(format->origin_x, table ? table->period_x : n->tile_width);
    c->format.origin_y = l3_wrap(format->origin_y, table ? table->period_y : n->tile_height);
    if (!format->expansion && !format->wide_expansion && !l3_is_wide_packing(format->packing))
        c->format.wide_expansion = tuning->expansion,
        c->format.expansion_entries = (size_t)n->expansion_entries;
    for (int32_t site = 0; n->shading_planes && site < n->tile_height * n->tile_width; site++)
        c->plane_sites[tuning->plane_of_site[site]]++;
    c->slots = l3_clamp(n->channels - (n->infrared >= 0), 1, L3_RECOVERED);
    c->window = window_of(c);
    c->settings.denoise = L3_ONE, c->settings.tone_map = n->tone_map, c->settings.sharpen = n->sharpen;
    l3_set_curve(c);
    return l3_camera_steer(c, NULL);
}

static int32_t log_exposure(l3_exposure e) {
    return l3_log(e.time_us) + (e.gain > 0 ? l3_log(e.gain) : 16 * L3_STOP);
}

l3_status l3_camera_steer(l3_camera *c, const l3_exposure *sensor) {
    if (!l3_is_open(c)) return L3_BAD_ARGUMENT;
    l3_controls *controls = &c->settings.controls;
    const l3_exposure taken = sensor ? *sensor : l3_expected_exposure(&c->control, controls);
    controls->tone_map = c->settings.tone_map > 0;
    l3_control_observe(&c->control, &c->tuning, controls, &c->zones, taken);
    c->zones.samples = 0;
    /* A stream's statistics are a frame behind. */
    const int moves_on = c->is_streamed && controls->longest.time_us;
    const l3_exposure next = moves_on ? l3_expected_exposure(&c->control, controls) : taken;
    c->survey.brightening = log_exposure(next) - log_exposure(taken);
    l3_control_prepare(&c->control, &c->tuning, controls, next, &c->parameters);
    l3_set_look(c);
    return L3_OK;
}

l3_status l3_camera_apply(l3_camera *c) {
    if (!l3_is_open(c)) return L3_BAD_ARGUMENT;
    c->look.frames = 0;
    l3_set_look(c);
    return L3_OK;
}

size_t l3_camera_image_bytes(const l3_camera *c) {
    if (!l3_is_open(c)) return 0;
    const uint64_t width = (uint64_t)c->format.width, height = (uint64_t)c->format.height;
    const uint64_t chroma = c->format.samples == L3_NV12 ? (width + width % 2) * ((height + 1) / 2) : 0;
    const uint64_t bytes = l3_picture_row_bytes(&c->format) * height + chroma;
    return bytes == (size_t)bytes ? (size_t)bytes : 0;
}

int32_t l3_camera_delay_rows(const l3_camera *c) {
    if (!l3_is_open(c)) return 0;
    return l3_defect_reach(c) + l3_highlight_reach(c) + l3_delay_rows(c->table) + 1 +
           (c->format.samples == L3_NV12);
}
