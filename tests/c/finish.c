/* Runs cameras with seeded formats, settings and frames. Whole frames, bands, streams and single stages must
 * give the same bytes on every path; it prints their sum, for other processors to match. Some tunings are
 * damaged first, and have their checksums mended. A case's tuning stands in the place of its gains. */
#include "cases.h"
#include "damage.h"
#include "harness.h"
#include "l3_camera.h"

static l3_camera camera, other;

static l3_output from_row(l3_output rows, size_t row_bytes, int32_t row) {
    return (l3_output){(uint8_t *)rows.data + (size_t)row * row_bytes, rows.size - (size_t)row * row_bytes,
                       0};
}

/* Patches from black to blown, with noise and hot pixels; or for other packings, any bytes. */
static l3_output draw_frame(const l3_format *f, int32_t white) {
    const size_t row = l3_input_row_bytes(f);
    const l3_output frame = {take_bytes(row * (size_t)f->height), row * (size_t)f->height, row};
    int32_t patches[16];
    for (int k = 0; k < 16; k++) patches[k] = below(2 * white), patches[k] >>= below(4) * (k % 4);
    for (size_t i = 0; i < frame.size && f->packing; i++) ((uint8_t *)frame.data)[i] = (uint8_t)below(256);
    for (int32_t i = 0; i < f->width * f->height && !f->packing; i++) {
        const int32_t level = patches[(i % f->width / 9 + i / f->width / 7 * 5) % 16] >> i % 2;
        const int32_t code = below(40) ? level + below(level / 32 + 2) : white;
        ((uint16_t *)frame.data)[i] = (uint16_t)(code < white ? code : white);
    }
    return frame;
}

/* Mostly what a user would choose, and sometimes anything at all. */
static int32_t setting(int32_t limit) {
    const int32_t shift = below(31), sign = below(3) - 1;
    return below(2) ? 0 : below(20) ? below(limit) : (below(INT32_MAX) >> shift) * sign;
}

static void choose_settings(l3_settings *s) {
    s->skip = setting(128), s->denoise = setting(3 * L3_ONE), s->tone_map = setting(2 * L3_ONE);
    s->sharpen = setting(4 * L3_ONE), s->controls.exposure = setting(64 * L3_ONE);
    s->controls.stops = setting(L3_ONE), s->controls.saturation = setting(L3_ONE);
    s->controls.kelvin = setting(9000), s->controls.shot_noise = setting(9999),
    s->controls.read_noise = setting(9999);
}

static void stream(l3_output frame, l3_output image, l3_output infrared, l3_output scratch) {
    const l3_format *f = &other.format;
    const int is_nv12 = f->samples == L3_NV12;
    const size_t row = is_nv12 ? (size_t)f->width : image.size / (size_t)f->height;
    const l3_output rows = new_rows(is_nv12 ? 3 * row + row % 2 : row);
    const size_t plane_row = 2 * (size_t)f->width;
    const l3_output plane = new_rows(2 * plane_row);
    l3_camera_stream s;
    int32_t pulled = 0, count;
    if (l3_camera_start(&s, &other, scratch.data, scratch.size) != L3_OK) {
        CHECK(is_nv12 && f->height % 2);
        return;
    }
    for (int32_t y = 0; y < f->height; y++) {
        CHECK(l3_camera_push(&s, (uint8_t *)frame.data + (size_t)y * frame.stride, frame.stride) == L3_OK);
        for (; l3_camera_pull(&s, rows, &plane, &count) == L3_OK && count; pulled += count) {
            CHECK(are_equal(rows.data, from_row(image, row, pulled).data, row * (size_t)count));
            CHECK(
                other.tuning.info.infrared < 0 ||
                are_equal(plane.data, from_row(infrared, plane_row, pulled).data, plane_row * (size_t)count));
        }
        CHECK(y + 1 - pulled <= l3_camera_delay_rows(&other));
    }
    CHECK(pulled == f->height && l3_camera_push(&s, frame.data, frame.stride) == L3_OUT_OF_TURN);
    CHECK(are_equal(&other.survey.tones, &camera.survey.tones, sizeof camera.survey.tones));
    CHECK(are_equal(&other.zones.means, &camera.zones.means, sizeof camera.zones.means));
}

/* In two bands, with a stop between the stages. */
static void by_parts(l3_output frame, l3_output image, l3_output scratch) {
    const l3_format *f = &other.format;
    /* Linear sRGB is rounded after its falloff, which a picture gets with its exposure. */
    const int is_linear = !(other.settings.skip & L3_COLOUR) &&
                          (other.settings.skip & L3_SHADING || !other.tuning.info.shading_planes);
    const int32_t stop = below(4) && is_linear ? L3_AT_LINEAR : L3_AT_LEVELS;
    const int32_t cuts[] = {0, below(f->height) / 2 * 2, f->height}, is_nv12 = f->samples == L3_NV12;
    const size_t between_row = 4 * (size_t)f->width * (stop == L3_AT_LINEAR ? 3 : 1);
    const size_t row = is_nv12 ? (size_t)f->width : image.size / (size_t)f->height;
    const l3_output between = new_rows(between_row * (size_t)f->height), own = new_rows(image.size);
    const int32_t is_direct = !below(3);
    for (int k = 2 * is_direct; k < 4; k++) {
        l3_part part = {.top = cuts[k % 2], .rows = cuts[k % 2 + 1] - cuts[k % 2]};
        part.from = k < 2 || is_direct ? L3_AT_CODES : stop, part.to = k < 2 ? stop : L3_AT_PICTURE;
        if (is_nv12) part.chroma = from_row(from_row(own, row, f->height), row + row % 2, part.top / 2);
        const l3_output out = k < 2 ? from_row(between, between_row, part.top) : from_row(own, row, part.top);
        CHECK(l3_camera_render(&other, &part, as_input(part.from ? between : frame), out, scratch.data,
                               scratch.size) == (part.rows ? L3_OK : L3_BAD_SIZE));
    }
    CHECK(are_equal(own.data, image.data, image.size));
}

static void run(const l3_table *table, const l3_tuning *tuning) {
    l3_format f = {.path = L3_PORTABLE};
    f.origin_x = below(9) - 4, f.origin_y = below(9) - 4;
    f.width = tuning->info.tile_width + below(below(6) ? 30 : 280);
    f.height = tuning->info.tile_height + below(f.width < 20 && !below(3) ? 90 : 16);
    f.samples = below(3) ? L3_SRGB8 + below(6) : L3_UINT16, f.packing = below(4) ? 0 : below(L3_FLOATS + 1);
    if (l3_camera_open(&camera, table, tuning, &f) != L3_OK) {
        CHECK(!l3_camera_scratch_bytes(&camera) && l3_camera_steer(&camera, NULL) == L3_BAD_ARGUMENT);
        return;
    }
    const int32_t white = tuning->expansion ? tuning->info.expansion_entries : tuning->info.white_level;
    const l3_output frame = draw_frame(&f, white < 65535 ? white : 65535);
    const l3_output scratch = new_rows(l3_camera_scratch_bytes(&camera)),
                    image = new_rows(l3_camera_image_bytes(&camera));
    const l3_input in = as_input(frame);
    for (int32_t frames = 1 + below(2); frames; frames--) {
        choose_settings(&camera.settings);
        CHECK(l3_camera_meter(&camera, NULL, in, scratch.data, scratch.size) == L3_OK);
        CHECK(l3_camera_steer(&camera, NULL) == L3_OK);
    }
    const l3_part whole = {
        .to = L3_AT_PICTURE, .rows = f.height, .infrared = new_rows(2 * (size_t)(f.width * f.height))};
    CHECK(l3_camera_render(&camera, &whole, in, image, scratch.data, scratch.size) == L3_OK);
    CHECK(l3_camera_render(&camera, NULL, in, image, scratch.data, scratch.size - 1) == L3_SHORT_BUFFER);
    CHECK(l3_camera_render(&camera, NULL, in, (l3_output){image.data, image.size - 1, 0}, scratch.data,
                           scratch.size) == L3_SHORT_BUFFER);
    for (size_t i = 0; i < image.size; i++) sum = sum * 31 + ((uint8_t *)image.data)[i];

    const int32_t streams = below(2), choice = below(6);
    other = camera, other.format.path = l3_has_path(L3_AVX2 + choice % 2) ? L3_AVX2 + choice % 2 : L3_FASTEST;
    const l3_output room = new_rows(l3_camera_scratch_bytes(&other));
    if (streams) stream(frame, image, whole.infrared, room);
    else by_parts(frame, image, room);
}

int main(void) {
    test_case seeds[16], c = {0};
    int32_t known = 0, refused = 0;
    for (const unsigned char *at = cases; next_case(&at, &c);) seeds[known++] = c;
    for (int32_t round = 0; round < ROUNDS && !failures; round++, free_all()) {
        const test_case *seed = &seeds[round % known];
        const size_t size = (size_t)seed->is.gains_bytes;
        uint32_t *blob = take_bytes(size);
        l3_table table;
        l3_tuning tuning;
        for (size_t i = 0; i < size; i++) ((uint8_t *)blob)[i] = seed->gains[i];
        for (int32_t times = round < 2 * known ? 0 : below(3); times > 0; times--)
            damage(blob, (int32_t)size / 4);
        mend(blob, size);
        CHECK(l3_open(&table, seed->blob, seed->blob_bytes) == L3_OK);
        if (l3_open_tuning(&tuning, blob, size) == L3_OK) run(&table, &tuning);
        else refused++;
    }
    CHECK(refused < ROUNDS * 2 / 3);
    return conclude();
}
