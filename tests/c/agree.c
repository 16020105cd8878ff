/* Every path and format, whole, by region and streamed, against the NumPy reference. Runs on a bare machine
 * too. */
#include "cases.h"

#define UNTOUCHED 0xA5
#define GAP 12 /* bytes after each row */
#define CHECK(condition)                                                                                     \
    if (!(condition)) return print("failed: " #condition "\n"), 0

void print(const char *text);

static uint32_t image_words[1 << 17];
static unsigned char scratch[1 << 20], *const image = (unsigned char *)image_words;
static l3_statistics statistics;

static int same(const unsigned char *a, const unsigned char *b, size_t size) {
    while (size && a[size - 1] == b[size - 1]) size--;
    return !size;
}

static size_t even(int32_t count) { return (size_t)(count + count % 2); }

/* The bytes of so many pixels in the first plane. */
static size_t bytes_of(const test_case *c, int32_t pixels) {
    if (c->is.samples == L3_NV12) return (size_t)pixels;
    if (c->is.samples == L3_YUYV) return 2 * even(pixels);
    return (size_t)(c->is.image_bytes / (c->is.height * c->is.width) * pixels);
}

static const unsigned char *wanted_at(const test_case *c, int32_t x, int32_t y) {
    return c->image + (size_t)y * bytes_of(c, c->is.width) + bytes_of(c, x);
}

static const unsigned char *wanted_chroma_at(const test_case *c, int32_t x, int32_t y) {
    return wanted_at(c, 0, c->is.height) + (size_t)(y / 2) * even(c->is.width) + x;
}

/* Whether the statistics are of so many pixels, and for a whole frame of its codes. It clears them. */
static int check_statistics(const l3_format *f, const test_case *c, int32_t pixels) {
    uint64_t sum = 0, count = 0, binned = 0;
    if (!f->statistics) return 1;
    for (int i = 0; i < L3_MAX_SITES; i++) {
        sum += statistics.sums[i], count += statistics.counts[i], binned += statistics.histogram[i];
        statistics.sums[i] = statistics.counts[i] = statistics.histogram[i] = 0;
    }
    CHECK(count == (uint64_t)pixels && binned == count);
    CHECK(pixels < f->width * f->height || sum == (uint64_t)c->is.code_sum);
    return 1;
}

static int check_region(const l3_table *t, const l3_format *f, const test_case *c, l3_region r, size_t room) {
    if (f->samples == L3_PLANES32) r.x = 0, r.width = f->width;
    if (f->samples == L3_YUYV || f->samples == L3_NV12)
        r.width = (int32_t)even(r.x + r.width) - r.x / 2 * 2, r.x -= r.x % 2;
    if (f->samples == L3_NV12) r.height = (int32_t)even(r.y + r.height) - r.y / 2 * 2, r.y -= r.y % 2;
    r.width -= r.x + r.width > f->width, r.height -= r.y + r.height > f->height;
    const int32_t chroma_rows = f->samples == L3_NV12 ? (r.height + 1) / 2 : 0;
    const size_t row = bytes_of(c, r.width), stride = row + GAP,
                 size = stride * (size_t)(r.height + chroma_rows);
    const l3_input codes = {c->codes, (size_t)c->is.codes_bytes, l3_input_row_bytes(f)};
    for (size_t i = 0; i < size; i++) image[i] = UNTOUCHED;
    CHECK(l3_render(t, f, &r, codes, (l3_output){image, size - GAP + 1, stride}, scratch + 1, room) == L3_OK);
    for (int32_t y = 0; y < r.height + chroma_rows; y++) {
        const unsigned char *own = image + (size_t)y * stride;
        const size_t used = y < r.height ? row : even(r.width);
        CHECK(same(own,
                   y < r.height ? wanted_at(c, r.x, r.y + y)
                                : wanted_chroma_at(c, r.x, r.y + 2 * (y - r.height)),
                   used));
        CHECK(own[used] == UNTOUCHED && own[used + 1] == UNTOUCHED);
    }
    return check_statistics(f, c, r.width * r.height);
}

static int check_stream(const l3_table *t, const l3_format *f, const test_case *c, size_t room) {
    const size_t row = bytes_of(c, f->width), row_bytes = l3_input_row_bytes(f);
    const int is_nv12 = f->samples == L3_NV12;
    int32_t done = 0, rows;
    l3_stream stream;
    if (is_nv12 && f->height % 2) return l3_start(&stream, t, f, scratch, room) == L3_BAD_SIZE;
    CHECK(l3_start(&stream, t, f, scratch, room) == L3_OK);
    for (int32_t y = 0; y < f->height; y++) {
        const void *codes = c->codes + (size_t)y * row_bytes;
        CHECK((f->packing ? l3_push_bytes(&stream, codes, row_bytes)
                          : l3_push(&stream, codes, (size_t)f->width)) == L3_OK);
        do {
            CHECK(l3_pull(&stream, (l3_output){image, 2 * row + (is_nv12 ? even(f->width) : 0), 0}, &rows) ==
                  L3_OK);
            CHECK(same(image, wanted_at(c, 0, done), (size_t)rows * row));
            CHECK(!is_nv12 || !rows ||
                  (rows == 2 && same(image + 2 * row, wanted_chroma_at(c, 0, done), even(f->width))));
            done += rows;
        } while (rows);
        CHECK(y + 1 - done <= l3_delay_rows(t) + is_nv12);
    }
    CHECK(done == f->height);
    CHECK(l3_push_bytes(&stream, c->codes, row_bytes) == L3_OUT_OF_TURN);
    return check_statistics(f, c, f->width * f->height);
}

static int check(const l3_table *t, const test_case *c, int32_t path) {
    const header *is = &c->is;
    const l3_levels levels = {is->black, is->white, (const void *)c->gains};
    const l3_format f = {.width = is->width,
                         .height = is->height,
                         .origin_x = is->origin_x,
                         .origin_y = is->origin_y,
                         .signed_codes = is->signed_codes,
                         .samples = is->samples,
                         .path = path,
                         .packing = is->packing,
                         .levels = is->gains_bytes ? &levels : NULL,
                         .statistics = is->packing ? &statistics : NULL,
                         .yuv_matrix = is->yuv % 2,
                         .full_range = is->yuv / 2,
                         .headroom = is->headroom};
    const l3_region whole = {0, 0, f.width, f.height}, corner = {f.width - 1, f.height - 1, 1, 1};
    const l3_region middle = {f.width / 3, f.height / 3, (f.width + 1) / 2, (f.height + 1) / 2};
    /* The least scratch and plenty of it may lead to different schedules. Cases take turns with them. */
    const size_t rooms[] = {l3_scratch_bytes(t, &f), sizeof scratch - 1};
    const size_t one = rooms[!is->blob_bytes], other = rooms[!!is->blob_bytes];
    CHECK(rooms[0] < sizeof scratch && l3_image_bytes(t, &f) == (size_t)is->image_bytes);
    return check_region(t, &f, c, whole, other) && check_region(t, &f, c, corner, one) &&
           check_region(t, &f, c, middle, one) && check_stream(t, &f, c, one);
}

int main(void) {
    static const char *const names[] = {"", "portable ", "avx2 ", "avx512 ", "neon ", "cortex-m "};
    test_case c = {0};
    l3_table table;
    for (const unsigned char *at = cases; next_case(&at, &c);) {
        if (c.is.blob_bytes && l3_open(&table, c.blob, c.blob_bytes) != L3_OK) return 1;
        for (int32_t path = L3_PORTABLE; path < (int32_t)(sizeof names / sizeof *names); path++) {
            if (l3_has_path(path) && !check(&table, &c, path)) return 1;
            if (l3_has_path(path)) print(names[path]);
        }
    }
    return 0;
}
