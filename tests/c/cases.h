/* The cases that conftest.py writes to the file CASES, linked in so that no file system is needed. */
#include "l3.h"

__asm__(".section .rodata\n.balign 64\ncases:\n.incbin \"" CASES "\"\n.text");
extern const unsigned char cases[];

/* Followed by its blob, gains, codes and image, each padded to 64 bytes. A case without a blob has that of
 * the one before, and one without gains has no levels. */
typedef struct {
    int32_t blob_bytes, gains_bytes, codes_bytes, image_bytes;
    int32_t height, width, origin_y, origin_x, signed_codes, packing, samples, yuv, black, white, code_sum,
        headroom;
} header;

typedef struct {
    header is;
    size_t blob_bytes;
    const unsigned char *blob, *gains, *codes, *image;
} test_case;

static const unsigned char *take(const unsigned char **at, int32_t bytes) {
    const unsigned char *start = *at;
    *at += (bytes + 63) / 64 * 64;
    return start;
}

static int next_case(const unsigned char **at, test_case *c) {
    c->is = *(const header *)take(at, sizeof(header));
    if (c->is.blob_bytes) c->blob = take(at, c->is.blob_bytes), c->blob_bytes = (size_t)c->is.blob_bytes;
    c->gains = take(at, c->is.gains_bytes);
    c->codes = take(at, c->is.codes_bytes);
    c->image = take(at, c->is.image_bytes);
    return c->is.image_bytes;
}
