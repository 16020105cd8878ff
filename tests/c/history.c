/* Runs temporal filters on seeded sequences, plain and finished. Whole frames on the portable path must give
 * the same bytes as regions and streams on another, with any threads. Then the history is damaged or made
 * stale, which may spoil the picture but nothing else. A case's tuning stands in the place of its gains. */
#include "cases.h"
#include "damage.h"
#include "harness.h"
#include "l3_camera.h"

typedef struct {
    const l3_table *table;
    l3_camera *camera; /* null for plain frames */
    l3_format format;
    l3_history history;
    l3_output scratch, image;
} renderer;

static void run_backwards(void *context, l3_job *job, const void *work, int32_t jobs) {
    CHECK(jobs <= ((const l3_threads *)context)->count);
    while (jobs--) job(work, jobs);
}

static int start(renderer *r, const l3_table *t, const l3_tuning *tuning, l3_format f, int32_t threads) {
    *r = (renderer){.table = t, .camera = tuning ? take_bytes(sizeof(l3_camera)) : NULL, .format = f};
    r->format.history = &r->history, r->history.bytes = l3_history_bytes(t, &f);
    r->history.memory = (char *)take_bytes(r->history.bytes + 1) + 1;
    r->history.threads = (l3_threads){threads, run_backwards, &r->history.threads};
    if (tuning && l3_camera_open(r->camera, t, tuning, &r->format) != L3_OK) return 0;
    r->scratch =
        new_rows((size_t)threads * (tuning ? l3_camera_scratch_bytes(r->camera) : l3_scratch_bytes(t, &f)));
    r->image = new_rows(l3_image_bytes(t, &f));
    return r->history.bytes && r->scratch.size;
}

static l3_status follow(renderer *r, l3_input codes) {
    if (!r->camera) return l3_follow(r->table, &r->format, codes, r->scratch.data, r->scratch.size);
    CHECK(l3_camera_meter(r->camera, NULL, codes, r->scratch.data, r->scratch.size) == L3_OK);
    CHECK(l3_camera_steer(r->camera, NULL) == L3_OK);
    return l3_camera_follow(r->camera, codes, r->scratch.data, r->scratch.size);
}

static l3_output image_at(const renderer *r, int32_t x, int32_t y) {
    const size_t stride = 3 * (size_t)r->format.width, skipped = (size_t)y * stride + 3 * (size_t)x;
    return (l3_output){(char *)r->image.data + skipped, r->image.size - skipped, stride};
}

static l3_status render(renderer *r, l3_input codes, l3_region region) {
    const l3_part part = {.to = L3_AT_PICTURE, .top = region.y, .rows = region.height};
    if (r->camera)
        return l3_camera_render(r->camera, &part, codes, image_at(r, 0, region.y), r->scratch.data,
                                r->scratch.size);
    return l3_render(r->table, &r->format, &region, codes, image_at(r, region.x, region.y), r->scratch.data,
                     r->scratch.size);
}

static void render_in_parts(renderer *r, l3_input codes) {
    const int32_t width = r->format.width, height = r->format.height;
    const int32_t x = 1 + below(width - 1), y = 1 + below(height - 1), streams = below(3) == 0;
    if (r->camera || !streams) {
        CHECK(render(r, codes, (l3_region){0, y, width, height - y}) == L3_OK);
        CHECK(render(r, codes, (l3_region){x, 0, width - x, y}) == L3_OK);
        CHECK(r->camera || render(r, codes, (l3_region){0, 0, x, y}) == L3_OK);
        return;
    }
    l3_stream s;
    const l3_output rows = new_rows(2 * 3 * (size_t)width);
    uint8_t *to = r->image.data;
    CHECK(l3_start(&s, r->table, &r->format, r->scratch.data, r->scratch.size) == L3_OK);
    for (int32_t row = 0, count; row < height; row++) {
        CHECK(l3_push(&s, (const uint16_t *)codes.data + row * width, (size_t)width) == L3_OK);
        while (l3_pull(&s, rows, &count) == L3_OK && count)
            for (int32_t i = 0; i < 3 * width * count; i++) *to++ = ((uint8_t *)rows.data)[i];
    }
}

/* Ridges that drift from frame to frame, with noise. */
static void draw(uint16_t *codes, const l3_format *f, const l3_info *n, int32_t number, int32_t light) {
    for (int32_t i = 0; i < f->width * f->height; i++) {
        const int32_t x = 2 * (i % f->width) + 3 * number, y = 2 * (i / f->width) + number;
        const int32_t a = (3 * x + y) % 128 - 64, b = (5 * y + 99 * x) % 100 - 50;
        const int64_t level = (a * a + b * b + 800 + below(200)) * light;
        codes[i] = (uint16_t)(n->black_level + level * (n->white_level - n->black_level) / (1 << 15));
    }
}

/* Any bytes, and then vectors that are near on one axis and may be far on the other. */
static void scribble(const l3_history *h) {
    const int32_t cells = l3_cells(h->layout.width) * l3_cells(h->layout.height), is_wild = below(2);
    for (size_t i = 0; i < h->bytes; i++)
        ((uint8_t *)h->memory)[i] = (uint8_t)(is_wild ? below(256) : 127 + below(2));
    for (l3_vector *v = (l3_vector *)h->vectors; v < h->vectors + cells; v++) {
        const int32_t near = below(512) - 256, bits = below(31),
                      far = (below(2) ? INT32_MAX : INT32_MIN) >> bits;
        if (below(2)) v->x = near, v->y = far;
        else v->x = far, v->y = near;
    }
}

/* Whatever has changed since l3_follow is refused, and a history that is followed again starts afresh. */
static void go_stale(renderer *r, l3_input codes, l3_region whole) {
    l3_format *format = r->camera ? &r->camera->format : &r->format;
    l3_history *h = &r->history;
    h->bytes--;
    CHECK(render(r, codes, whole) == L3_OUT_OF_TURN && follow(r, codes) == L3_SHORT_BUFFER);
    h->bytes++, h->memory = take_bytes(h->bytes);
    CHECK(render(r, codes, whole) == L3_OUT_OF_TURN && follow(r, codes) == L3_OK && !h->frames);
    l3_reset_history(h);
    CHECK(render(r, codes, whole) == L3_OUT_OF_TURN && follow(r, codes) == L3_OK);
    if (whole.height == r->table->info.tile_height) return;
    format->height = --whole.height;
    CHECK(render(r, codes, whole) == L3_OUT_OF_TURN && follow(r, codes) == L3_OK && !h->frames);
}

static int32_t run(const l3_table *t, const l3_tuning *tuning, int is_sound) {
    l3_format f = {.samples = L3_SRGB8, .path = L3_PORTABLE};
    const int32_t shape = below(6);
    f.origin_x = below(7), f.origin_y = below(7);
    f.width = t->info.tile_width + 1 + (shape ? below(30) : 140);
    f.height = t->info.tile_height + 1 + (shape == 1 ? 130 : below(shape ? 30 : 12));
    uint16_t *drawn = take_bytes(2 * (size_t)(f.width * f.height));
    const l3_input codes = {drawn, 2 * (size_t)(f.width * f.height), 0};
    const l3_region whole = {0, 0, f.width, f.height};
    const int32_t choice = L3_AVX2 + below(2), threads = 1 + below(3);
    renderer a, b;
    if (!start(&a, t, tuning, f, 1)) return 0;
    f.path = l3_has_path(choice) ? choice : L3_FASTEST;
    CHECK(start(&b, t, tuning, f, threads));
    for (int32_t number = 0; number < 3; number++) {
        draw(drawn, &f, &t->info, number, 1 + below(8) / 6);
        CHECK(follow(&a, codes) == L3_OK && follow(&b, codes) == L3_OK);
        if (number == 1 && !below(4)) continue; /* a frame is dropped */
        CHECK(render(&a, codes, whole) == L3_OK);
        render_in_parts(&b, codes);
        CHECK(!is_sound || are_equal(a.image.data, b.image.data, a.image.size));
        for (size_t i = 0; i < a.image.size && is_sound; i++) sum = sum * 31 + ((uint8_t *)a.image.data)[i];
    }
    const int32_t frames = a.history.frames;
    renderer *r = below(2) ? &a : &b;
    scribble(&r->history);
    CHECK(render(r, codes, whole) == L3_OK);
    scribble(&r->history);
    CHECK(follow(r, codes) == L3_OK);
    go_stale(r, codes, whole);
    return frames;
}

int main(void) {
    test_case seeds[16], c = {0};
    int32_t known = 0, remembered = 0;
    for (const unsigned char *at = cases; next_case(&at, &c);) seeds[known++] = c;
    for (int32_t round = 0; round < ROUNDS && !failures; round++, free_all()) {
        const test_case *seed = &seeds[round % known];
        const int32_t words = (int32_t)seed->blob_bytes / 4, is_sound = round < 2 * known || below(2);
        uint32_t *blob = take_bytes(seed->blob_bytes);
        l3_table table;
        l3_tuning tuning;
        for (int32_t i = 0; i < words; i++) blob[i] = ((const uint32_t *)seed->blob)[i];
        for (int32_t times = is_sound ? 0 : 1 + below(3); times > 0; times--) damage(blob, words);
        mend(blob, seed->blob_bytes);
        CHECK(l3_open_tuning(&tuning, seed->gains, (size_t)seed->is.gains_bytes) == L3_OK);
        if (l3_open(&table, blob, seed->blob_bytes) == L3_OK)
            remembered += run(&table, round / known % 2 ? &tuning : NULL, is_sound) > 0;
    }
    CHECK(remembered >= ROUNDS / 3);
    return conclude();
}
