/* Renders frames with the built-in model, or with a blob from `l3 export --format bin`. */
#include "render_options.h"
#include "@name.h"

typedef struct {
    l3_table table;
    l3_tuning tuning;
    int is_tuned; /* whether there is a tuning */
    l3_levels levels;
    int32_t gains[L3_MAX_SITES], code_bits;
    l3_camera camera;
    void *loaded[2];
} model;

/* Beside TABLE.bin lies TABLE.tuning: any tuning, and then the table's checksum. */
static void open_model(model *m, const char *path) {
    const l3_tuning_info *n = &m->tuning.info;
    size_t sizes[2] = {sizeof @{name}_blob, path ? 0 : sizeof @{name}_tuning};
    char *beside = path ? with_suffix(path, ".tuning") : NULL;
    const char *blob = m->loaded[0] = path ? read_file(path, &sizes[0]) : NULL;
    const char *tuning = m->loaded[1] = path && exists(beside) ? read_file(beside, &sizes[1]) : NULL;
    const l3_status status = l3_open(&m->table, path ? m->loaded[0] : @{name}_blob, sizes[0]);
    if (status != L3_OK) fail(path ? path : "@name.c", l3_status_text(status), "Export the table again");
    if (tuning && (sizes[1] < 4 || memcmp(tuning + sizes[1] - 4, blob + 12, 4)))
        fail(beside, "is cut short, or belongs to another table", "Copy both files again, or remove it");
    m->is_tuned = sizes[1] > 4;
    if (m->is_tuned &&
        (l3_open_tuning(&m->tuning, path ? m->loaded[1] : @{name}_tuning, sizes[1]) != L3_OK ||
         n->tile_height != m->table.info.tile_height || n->tile_width != m->table.info.tile_width))
        fail(path ? beside : "@name.c", "is damaged, or in a later format", "Export the table again");
    free(beside);
}

static int bits_of(int32_t code) { return code > 0 ? 1 + bits_of(code / 2) : 0; }

/* Frames are the tuned sensor's, or have the table's levels, unless they are said to have another depth. In
 * that one black is 0. */
static void choose_levels(options *o, model *m) {
    const l3_info *n = &m->table.info;
    const l3_tuning_info *sensor = m->is_tuned ? &m->tuning.info : NULL;
    const int32_t black = sensor ? sensor->black_level : n->black_level,
                  white = sensor ? sensor->white_level : n->white_level;
    const int32_t bits = sensor ? sensor->bits : bits_of(white);
    l3_format *f = &o->format;
    if (o->white < 0 && o->bits < 0 && f->packing && f->packing < L3_CODES24 &&
        PACKING_BITS[f->packing] != bits)
        fail(o->in, "is packed with other bits than the table takes",
             "Give its levels with --white and --black");
    m->levels.white_level = o->white >= 0                     ? o->white
                            : o->bits >= 0 && o->bits != bits ? (1 << o->bits) - 1
                                                              : white;
    const int is_as_deep = bits_of(m->levels.white_level) == bits_of(white);
    m->levels.black_level = o->black >= 0 ? o->black : is_as_deep ? black : 0;
    m->code_bits = bits_of(m->levels.white_level + n->margin);
    if (sensor && sensor->expansion_entries) {
        f->wide_expansion = m->tuning.expansion, f->expansion_entries = (size_t)sensor->expansion_entries;
        m->code_bits = bits;
    }
    if (f->origin_x < 0)
        f->origin_x = sensor ? sensor->origin_x : 0, f->origin_y = sensor ? sensor->origin_y : 0;
    if (o->finish || o->gain_count || m->levels.black_level != n->black_level ||
        m->levels.white_level != n->white_level)
        f->levels = &m->levels;
}

/* Gains go by channel: R, G, B and any others. A plain frame may also have one for each site. */
static void choose_gains(options *o, model *m) {
    const int32_t sites = m->table.info.tile_height * m->table.info.tile_width, count = o->gain_count;
    const int by_site = count == sites && !o->finish;
    int32_t colours = 0, is_in_order = 1;
    for (int32_t site = 0; site < sites; site++) {
        const int32_t colour = l3_colour_at(&m->table, site);
        const int32_t channel = m->is_tuned ? m->tuning.channel_of_site[site]
                                : colour    ? colour - L3_RED
                                            : count;
        colours |= 1 << colour, is_in_order &= channel == site;
        m->gains[site] =
            by_site || channel < count ? fixed(o->gains[by_site ? site : channel], L3_ONE) : L3_ONE;
    }
    const int32_t channels = m->is_tuned ? m->tuning.info.channels : 3, has_rgb = (colours | 1) == 15;
    if (!by_site && (count > channels || count < (has_rgb ? 3 : m->is_tuned ? channels : sites)))
        fail("--gains", "does not fit the table's tile", "Give one for each channel, or one for each site");
    if (by_site && count == channels && !is_in_order)
        fputs("Note: --gains are taken site by site, row by row. R,G,B alone go by colour.\n", stderr);
    m->levels.gains = m->gains;
    for (int32_t k = 0; k < count && o->finish; k++) {
        const double gain = o->gains[k] / ((double)m->tuning.model_neutral[k] / L3_ONE);
        o->settings.controls.balance[k] = fixed(gain < 256 ? gain : 256, L3_ONE);
    }
}

static void open_camera(const options *o, model *m) {
    l3_settings *settings = &m->camera.settings;
    if (!m->is_tuned)
        fail("--finish", "needs a model with linear colours, and the tuning that is exported with it",
             "Export one, or leave --finish out");
    const l3_status status = l3_camera_open(&m->camera, &m->table, &m->tuning, &o->format);
    if (status != L3_OK)
        fail(o->in, l3_status_text(status), "Check the frame's size and levels, and the model");
    if (o->infrared && m->tuning.info.infrared < 0)
        fail("--infrared", "needs a tile with a channel named IR", "Leave it out");
    if (o->settings.denoise != L3_ONE && !m->table.program)
        fail("--denoise", "needs a neural filter", "Leave it out");
    const l3_settings tuned = *settings;
    *settings = o->settings;
    if (settings->tone_map < 0) settings->tone_map = tuned.tone_map;
    if (settings->sharpen < 0) settings->sharpen = tuned.sharpen;
}

/* A few codes beyond white are hot pixels; more mean another bit depth. */
static void check_depth(const options *o, l3_input codes, int32_t bits) {
    const size_t width = (size_t)o->format.width, height = (size_t)o->format.height;
    size_t beyond = 0;
    for (size_t y = 0; y < height && !o->format.packing; y++)
        for (size_t x = 0; x < width; x++)
            beyond += ((const uint16_t *)codes.data)[y * (codes.stride / 2) + x] >> bits > 0;
    if (beyond > width * height / 100)
        fail(o->in, "has more bits than the table takes", "Give its levels with --white and --black");
}

static l3_status render_frame(const options *o, model *m, l3_input codes, l3_output image, l3_output infrared,
                              l3_output scratch) {
    const l3_part part = {.to = L3_AT_PICTURE, .rows = o->format.height, .infrared = infrared};
    l3_status status;
    if (!o->finish) {
        status = l3_follow(&m->table, &o->format, codes, scratch.data, scratch.size);
        if (status != L3_OK) return status;
        return l3_render(&m->table, &o->format, NULL, codes, image, scratch.data, scratch.size);
    }
    status = l3_camera_meter(&m->camera, NULL, codes, scratch.data, scratch.size);
    if (status == L3_OK) status = l3_camera_steer(&m->camera, o->sensor.gain ? &o->sensor : NULL);
    if (status == L3_OK) status = l3_camera_follow(&m->camera, codes, scratch.data, scratch.size);
    return status == L3_OK ? l3_camera_render(&m->camera, &part, codes, image, scratch.data, scratch.size)
                           : status;
}

static l3_output buffer(const options *o, uint64_t bytes) {
    return (l3_output){allocate(o->in, bytes + 1), (size_t)bytes, 0};
}

static void render(const options *o, model *m, void *frame) {
    const l3_format *f = &o->format;
    const size_t stride = o->stride ? (size_t)o->stride : l3_input_row_bytes(f);
    const l3_output scratch =
        buffer(o, o->finish ? l3_camera_scratch_bytes(&m->camera) : l3_fast_scratch_bytes(&m->table, f));
    const l3_output image =
        buffer(o, o->finish ? l3_camera_image_bytes(&m->camera) : l3_image_bytes(&m->table, f));
    const l3_output infrared =
        o->infrared ? buffer(o, 2 * (uint64_t)f->width * (uint64_t)f->height) : (l3_output){0};
    FILE *in = frame ? NULL : open_file(o->in, 0);
    if (in) frame = buffer(o, (uint64_t)stride * (uint64_t)f->height).data;
    const l3_input codes = {frame, stride * (size_t)f->height, (size_t)o->stride};
    frame_file out = {o->out, NULL, 0}, plane = {o->infrared, NULL, 0};
    char header[32] = "";
    if (ends_in(o->out, ".ppm")) sprintf(header, "P6\n%ld %ld\n255\n", (long)f->width, (long)f->height);

    while (in ? read_frame(in, o->in, frame, codes.size) : !out.file) {
        const l3_status status = render_frame(o, m, codes, image, infrared, scratch);
        if (status != L3_OK) fail(o->in, l3_status_text(status), "Check the frame's size, stride and levels");
        if (!out.file) check_depth(o, (l3_input){frame, codes.size, stride}, m->code_bits);
        hold_signals();
        write_frame(&out, header, image);
        if (o->infrared) write_frame(&plane, "", infrared);
        release_signals();
    }
    if (!out.file) fail(o->in, "holds no frame", "Check it, and --size");
    close_frames(&out), close_frames(&plane);
    if (in) fclose(in);
    free(image.data), free(infrared.data), free(scratch.data), free(frame);
}

int main(int count, char **words) {
    static options o;
    static model m;
    parse(&o, count, words);
    open_model(&m, o.table);
    choose_levels(&o, &m);
    if (o.gain_count && (m.is_tuned || !o.finish)) choose_gains(&o, &m);
    void *frame = o.format.width ? NULL : read_pgm(o.in, &o.format);
    static l3_history history;
    history.bytes = l3_history_bytes(&m.table, &o.format);
    if (history.bytes) history.memory = allocate(o.in, history.bytes), o.format.history = &history;
    else if (o.temporal) fail("--temporal", "needs a temporal filter", "Export one, or leave it out");
    if (o.finish) open_camera(&o, &m);
    render(&o, &m, frame);
    free(m.loaded[0]), free(m.loaded[1]), free(history.memory);
    return 0;
}
