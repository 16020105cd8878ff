/* Every path, whole, by region and streamed, against the NumPy reference. Runs on a bare machine too. */
#include "cases.h"

#define UNTOUCHED 0xA5
#define CHECK(condition)                                                                                     \
    if (!(condition)) return print("failed: " #condition "\n"), 0

void print(const char *text);

static uint32_t image_words[1 << 17];
static unsigned char scratch[1 << 20], *const image = (unsigned char *)image_words;

static int same(const unsigned char *a, const unsigned char *b, size_t size) {
    while (size && a[size - 1] == b[size - 1]) size--;
    return !size;
}

static int check_region(const l3_table *t, const l3_format *f, const test_case *c, l3_region r,
                        size_t pixel) {
    const size_t row = (size_t)r.width * pixel, stride = row + 6, size = stride * (size_t)r.height;
    const l3_input codes = {c->codes, 2 * (size_t)(f->width * f->height), 0};
    const unsigned char *wanted = c->images[f->samples == L3_SRGB8] + (size_t)(r.y * f->width + r.x) * pixel;
    for (size_t i = 0; i < size; i++) image[i] = UNTOUCHED;
    CHECK(l3_render(t, f, &r, codes, (l3_output){image, size - 6, stride}, scratch + 1, sizeof scratch - 1) ==
          L3_OK);
    for (size_t y = 0; y < (size_t)r.height; y++) {
        CHECK(same(image + y * stride, wanted + y * (size_t)f->width * pixel, row));
        CHECK(image[y * stride + row] == UNTOUCHED && image[y * stride + row + 1] == UNTOUCHED);
    }
    return 1;
}

static int check_stream(const l3_table *t, const l3_format *f, const test_case *c, size_t pixel) {
    const size_t width = (size_t)f->width, row = width * pixel;
    const uint16_t *codes = (const uint16_t *)c->codes;
    int32_t done = 0, rows;
    l3_stream stream;
    CHECK(l3_start(&stream, t, f, scratch, sizeof scratch) == L3_OK);
    for (int32_t y = 0; y < f->height; y++) {
        CHECK(l3_push(&stream, codes + (size_t)y * width, width) == L3_OK);
        do {
            CHECK(l3_pull(&stream, (l3_output){image, 2 * row, 0}, &rows) == L3_OK);
            CHECK(same(image, c->images[f->samples == L3_SRGB8] + (size_t)done * row, (size_t)rows * row));
            done += rows;
        } while (rows);
        CHECK(y + 1 - done <=
              t->info.tile_height + t->info.patch / 2 + ((1 << t->info.passes) - 1) * t->info.block);
    }
    CHECK(done == f->height);
    CHECK(l3_push(&stream, codes, width) == L3_OUT_OF_TURN);
    return 1;
}

static int check(const test_case *c, int32_t path, int32_t samples) {
    const header *is = &c->is;
    const l3_format f = {is->width,        is->height, is->origin_x, is->origin_y,
                         is->signed_codes, samples,    path,         0};
    const size_t pixel = samples == L3_SRGB8 ? 3 : 2 * (size_t)is->outputs;
    const l3_region whole = {0, 0, f.width, f.height}, corner = {f.width - 1, f.height - 1, 1, 1};
    const l3_region middle = {f.width / 3, f.height / 3, (f.width + 1) / 2, (f.height + 1) / 2};
    l3_table t;
    CHECK(l3_open(&t, c->blob, (size_t)is->blob_bytes) == L3_OK);
    return check_region(&t, &f, c, whole, pixel) && check_region(&t, &f, c, corner, pixel) &&
           check_region(&t, &f, c, middle, pixel) && check_stream(&t, &f, c, pixel);
}

int main(void) {
    static const char *const names[] = {"", "portable ", "avx2 ", "avx512 ", "neon "};
    for (int32_t path = L3_PORTABLE; path <= L3_NEON; path++) {
        test_case c;
        for (const unsigned char *at = cases; l3_has_path(path) && next_case(&at, &c); print(names[path]))
            if (!check(&c, path, L3_UINT16) || !check(&c, path, L3_SRGB8)) return 1;
    }
    return 0;
}
