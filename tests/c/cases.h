/* The cases that test_devices.py writes to the file CASES, linked in so that no file system is needed. */
#include "l3.h"

__asm__(".section .rodata\n.balign 64\ncases:\n.incbin \"" CASES "\"\n.text");
extern const unsigned char cases[];

/* Followed by its blob, its codes, its uint16 image and its sRGB image, each padded to 64 bytes. */
typedef struct {
    int32_t blob_bytes, height, width, outputs, origin_y, origin_x, signed_codes, unused[9];
} header;

typedef struct {
    header is;
    const unsigned char *blob, *codes, *images[2];
} test_case;

static const unsigned char *take(const unsigned char **at, int32_t bytes) {
    const unsigned char *start = *at;
    *at += (bytes + 63) / 64 * 64;
    return start;
}

static int next_case(const unsigned char **at, test_case *c) {
    c->is = *(const header *)take(at, sizeof(header));
    const int32_t pixels = c->is.height * c->is.width;
    c->blob = take(at, c->is.blob_bytes);
    c->codes = take(at, 2 * pixels);
    c->images[0] = take(at, 2 * pixels * c->is.outputs);
    c->images[1] = take(at, 3 * pixels);
    return c->is.blob_bytes;
}
