/* render IN.pgm OUT [TABLE.bin]
 *
 * Renders a binary PGM of sensor codes with the built-in table, or with a blob from `l3 export --format bin`.
 * OUT gets interleaved little-endian uint16, or 8-bit sRGB if its name ends in .ppm. */
#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "@name.h"
#include "l3.h"

static void fail(const char *path, const char *cause, const char *remedy) {
    fprintf(stderr, "Error: %s: %s. %s.\n", path, cause, remedy);
    exit(2);
}

static void *allocate(const char *path, uint64_t bytes) {
    void *memory = bytes == (size_t)bytes ? malloc((size_t)bytes) : NULL;
    if (!memory) fail(path, "does not fit in memory", "Use a smaller one");
    return memory;
}

/* The whole file, and a zero after it. */
static unsigned char *read_file(const char *path, size_t *size) {
    FILE *file = fopen(path, "rb");
    unsigned char *bytes = NULL;
    if (!file) fail(path, strerror(errno), "Check the path");
    *size = 0;
    for (size_t room = 1 << 16;; room *= 2) {
        if (!(bytes = realloc(bytes, room + 1))) fail(path, "does not fit in memory", "Use a smaller one");
        *size += fread(bytes + *size, 1, room - *size, file);
        if (*size < room) break;
    }
    if (ferror(file)) fail(path, strerror(errno), "Check the path");
    fclose(file);
    bytes[*size] = 0;
    return bytes;
}

/* The next number of a PGM header, or 0. */
static int32_t header_number(const unsigned char **at) {
    int32_t number = 0;
    while (isspace(**at) || **at == '#') *at += **at == '#' ? strcspn((const char *)*at, "\r\n") : 1;
    while (isdigit(**at) && number <= L3_MAX_SIDE) number = number * 10 + (*(*at)++ - '0');
    return number <= L3_MAX_SIDE ? number : 0;
}

static uint16_t *read_pgm(const char *path, l3_format *format, const l3_info *info) {
    size_t size, beyond = 0;
    unsigned char *file = read_file(path, &size);
    const unsigned char *at = file + 2;
    if (size < 2 || memcmp(file, "P5", 2)) fail(path, "is not a binary PGM", "Save the sensor codes as P5");
    format->width = header_number(&at);
    format->height = header_number(&at);
    const int32_t maximum = header_number(&at);
    if (!format->width || !format->height || !maximum || maximum > 65535 || !isspace(*at++))
        fail(path, "has a damaged header", "Save it again");

    const uint64_t count = (uint64_t)format->width * (uint64_t)format->height, depth = maximum > 255 ? 2 : 1;
    const uint64_t stored = size - (size_t)(at - file);
    if (stored == count * depth + 1 && at[-1] == '\r' && at[0] == '\n') at++; /* a Windows line end */
    if (stored < count * depth) fail(path, "is cut short", "Copy it again");
    uint16_t *codes = allocate(path, 2 * count);
    uint32_t range = 1;
    while (range <= (uint32_t)(info->white_level + info->margin) && range < 65536) range *= 2;
    for (size_t i = 0; i < count; i++) {
        codes[i] = (uint16_t)(depth == 2 ? at[2 * i] << 8 | at[2 * i + 1] : at[i]);
        beyond += codes[i] >= range;
    }
    if (beyond > count / 100)
        fail(path, "has more bits than the table takes", "Use a table for its bit depth");
    free(file);
    return codes;
}

int main(int count, char **words) {
    l3_table table;
    l3_format format = {0};
    if (count < 3 || count > 4) {
        fputs("usage: render IN.pgm OUT.bin|OUT.ppm [TABLE.bin]\n", stderr);
        return 2;
    }
    const char *in = words[1], *out = words[2], *suffix = strrchr(out, '.');
    if ((suffix && !strcmp(suffix, ".pgm")) || !strcmp(in, out) || (count == 4 && !strcmp(words[3], out)))
        fail(out, "looks like an input", "Name another output, ending in .bin or .ppm");

    size_t blob_bytes = sizeof @{name}_blob;
    void *loaded = count == 4 ? read_file(words[3], &blob_bytes) : NULL;
    l3_status status = l3_open(&table, loaded ? loaded : @{name}_blob, blob_bytes);
    if (status != L3_OK)
        fail(loaded ? words[3] : "@name.c", l3_status_text(status), "Export the table again");

    const int viewing = suffix && !strcmp(suffix, ".ppm");
    uint16_t *codes = read_pgm(in, &format, &table.info);
    format.samples = viewing ? L3_SRGB8 : L3_UINT16;
    const uint64_t pixels = (uint64_t)format.width * (uint64_t)format.height;
    const uint64_t image_bytes = pixels * (uint64_t)(viewing ? 3 : 2 * table.info.outputs);
    const size_t scratch_bytes = l3_scratch_bytes(&table, &format);
    void *scratch = allocate(in, scratch_bytes + 1);
    const l3_input input = {codes, (size_t)(2 * pixels), 0};
    const l3_output image = {allocate(in, image_bytes), (size_t)image_bytes, 0};
    status = l3_render(&table, &format, NULL, input, image, scratch, scratch_bytes);
    if (status != L3_OK) fail(in, l3_status_text(status), "Give a frame from the table's sensor");

    FILE *file = fopen(out, "wb");
    if (file && viewing) fprintf(file, "P6\n%ld %ld\n255\n", (long)format.width, (long)format.height);
    if (!file || fwrite(image.data, 1, image.size, file) != image.size || fclose(file))
        fail(out, strerror(errno), "Choose another output");
    free(image.data), free(scratch), free(codes), free(loaded);
    return 0;
}
