/* What a format means, apart from the work on each pixel: sizes, checks, factors and statistics. */
#include "l3_kernel.h"

#define MAX_GAIN (256 << 16)
#define LEAST_HEADROOM (-8)
#define MOST_HEADROOM 4
#define MAX_LEVEL_SHIFT 22
#define MAX_LEVEL_FACTOR 32767

static int is_known(const l3_format *f) {
    return f && f->samples >= L3_UINT16 && f->samples <= L3_PLANES32 && f->packing >= L3_CODES16 &&
           f->packing <= L3_FLOATS && f->yuv_matrix >= L3_BT709 && f->yuv_matrix <= L3_BT601;
}

static int has_width(const l3_format *f) { return is_known(f) && f->width > 0 && f->width <= L3_MAX_SIDE; }

size_t l3_input_row_bytes(const l3_format *f) {
    if (!has_width(f)) return 0;
    const int32_t group = f->packing == L3_MIPI10 || f->packing == L3_MIPI14 ? 4
                          : f->packing == L3_MIPI12                          ? 2
                                                                             : 1;
    return (size_t)((f->width + group - 1) / group * group * l3_packing_bits(f->packing) + 7) / 8;
}

size_t l3_pixel_bytes(const l3_table *table, int32_t samples) {
    switch (samples) {
    case L3_UINT16: return 2 * (size_t)table->info.outputs;
    case L3_PLANES32:
    case L3_FLOAT32: return 4 * (size_t)table->info.outputs;
    case L3_SRGB8: return 3;
    case L3_RGB565:
    case L3_YUYV: return 2;
    case L3_NV12: return 1;
    default: return 4;
    }
}

static size_t even(int32_t count) { return (size_t)(count + count % 2); }

static size_t output_row_bytes(const l3_table *table, int32_t samples, int32_t width) {
    return l3_pixel_bytes(table, samples) * (samples == L3_YUYV ? even(width) : (size_t)width);
}

size_t l3_image_bytes(const l3_table *table, const l3_format *f) {
    if (l3_check_format(table, f) != L3_OK) return 0;
    const uint64_t chroma = f->samples == L3_NV12 ? (uint64_t)even(f->width) * even(f->height) / 2 : 0;
    const uint64_t bytes =
        (uint64_t)output_row_bytes(table, f->samples, f->width) * (size_t)f->height + chroma;
    return bytes == (size_t)bytes ? (size_t)bytes : 0;
}

static int are_levels(int32_t black, int32_t white, int32_t most) {
    return 0 <= black && black < white && white <= most;
}

static int levels_are_valid(const l3_table *t, const l3_format *f) {
    const l3_info *n = &t->info;
    const l3_levels levels = l3_frame_levels(t, f);
    for (int32_t site = 0; levels.gains && site < n->tile_height * n->tile_width; site++)
        if (levels.gains[site] < 0 || levels.gains[site] > MAX_GAIN) return 0;
    return are_levels(levels.black_level, levels.white_level, L3_MAX_WHITE) &&
           are_levels(n->black_level, n->white_level, l3_on_wide_roots(t) ? L3_MAX_WHITE : 65535);
}

l3_status l3_check_format(const l3_table *table, const l3_format *f) {
    if (!table || !table->weights || !is_known(f)) return L3_BAD_ARGUMENT;
    if (f->signed_codes && l3_converts_rows(f)) return L3_BAD_ARGUMENT;
    if ((f->expansion || f->wide_expansion) && !f->expansion_entries) return L3_BAD_ARGUMENT;
    if (f->expansion && (f->wide_expansion || l3_is_wide_packing(f->packing))) return L3_BAD_ARGUMENT;
    if (f->headroom < LEAST_HEADROOM || f->headroom > MOST_HEADROOM) return L3_BAD_LEVELS;
    if (table->is_remosaic && (l3_is_srgb(f->samples) || f->origin_x % 2 || f->origin_y % 2))
        return L3_IS_REMOSAIC;
    if ((f->levels || l3_reads_wide(table, f)) && !levels_are_valid(table, f)) return L3_BAD_LEVELS;
    if (f->width < table->info.tile_width || f->width > L3_MAX_SIDE) return L3_BAD_SIZE;
    if (f->height < table->info.tile_height || f->height > L3_MAX_SIDE) return L3_BAD_SIZE;
#ifdef L3_NO_FLOAT
    if (f->samples == L3_FLOAT32) return L3_UNSUPPORTED;
#endif
    return l3_has_path(f->path) ? L3_OK : L3_UNSUPPORTED;
}

l3_status l3_check_rows(l3_input buffer, size_t *stride, size_t row_bytes, int32_t rows, size_t unit) {
    *stride = buffer.stride ? buffer.stride : row_bytes;
    if (!buffer.data || (uintptr_t)buffer.data % unit) return L3_BAD_ARGUMENT;
    if (*stride < row_bytes || *stride % unit) return L3_BAD_SIZE;
    if (buffer.size < row_bytes || (buffer.size - row_bytes) / *stride < (size_t)rows - 1)
        return L3_SHORT_BUFFER;
    return L3_OK;
}

l3_status l3_check_codes(const l3_format *f, l3_input *codes) {
    /* Without a stride, a GenICam row may begin in the middle of a byte or at the next one. */
    const int is_bit_stream = f->packing >= L3_10P;
    if (is_bit_stream && !codes->stride && f->width * l3_packing_bits(f->packing) % 8) return L3_BAD_SIZE;
    return l3_check_rows(*codes, &codes->stride, l3_input_row_bytes(f), f->height, f->packing ? 1 : 2);
}

l3_status l3_check_output(l3_output *rows, size_t row_bytes, int32_t count, size_t unit) {
    const l3_input buffer = {rows->data, rows->size, rows->stride};
    return l3_check_rows(buffer, &rows->stride, row_bytes, count, unit);
}

l3_status l3_check_chroma(int32_t width, int32_t rows, l3_output luma, size_t stride, l3_output *chroma) {
    if (!chroma->data) {
        if (luma.size / luma.stride < (size_t)rows) return L3_SHORT_BUFFER;
        const size_t luma_bytes = luma.stride * (size_t)rows;
        *chroma = (l3_output){(uint8_t *)luma.data + luma_bytes, luma.size - luma_bytes, stride};
    }
    return l3_check_output(chroma, even(width), (rows + 1) / 2, 1);
}

l3_status l3_check_image(const l3_stream *s, int32_t rows, l3_output *image, l3_output *chroma) {
    const int32_t samples = s->format.samples, width = s->region.width;
    const size_t unit = samples == L3_UINT16 ? 2 : l3_is_srgb(samples) ? 1 : 4, stride = image->stride;
    const l3_status status = l3_check_output(image, output_row_bytes(s->table, samples, width), rows, unit);
    *chroma = s->format.chroma;
    return status == L3_OK && samples == L3_NV12 ? l3_check_chroma(width, rows, *image, stride, chroma)
                                                 : status;
}

static uint64_t level_factor(const l3_stream *s, int32_t gain, int32_t shift) {
    const l3_info *n = &s->table->info;
    const uint64_t range = (uint64_t)(s->format.levels->white_level - s->format.levels->black_level) << 16;
    return (((uint64_t)gain * (uint64_t)(n->white_level - n->black_level) << shift) + range / 2) / range;
}

static int32_t gain_at(const l3_stream *s, int32_t site) {
    return s->format.levels->gains ? s->format.levels->gains[site] : 65536;
}

int32_t l3_level_shift(const l3_stream *s) {
    int32_t largest = 0, shift = MAX_LEVEL_SHIFT;
    for (int32_t site = 0; site < s->table->info.tile_height * s->table->info.tile_width; site++)
        largest = l3_max(largest, gain_at(s, site));
    while (shift > 1 && level_factor(s, largest, shift) > MAX_LEVEL_FACTOR) shift--;
    return shift;
}

int32_t l3_level_factor(const l3_stream *s, int32_t site) {
    const uint64_t factor = level_factor(s, gain_at(s, site), s->level_shift);
    return factor < MAX_LEVEL_FACTOR ? (int32_t)factor : MAX_LEVEL_FACTOR;
}

int32_t l3_bin_shift(const l3_stream *s, l3_statistics *statistics) {
    const int32_t white = l3_frame_levels(s->table, &s->format).white_level;
    int32_t shift = 0;
    while (white >> shift >= L3_BINS) shift++;
    statistics->bin_width = 1 << shift;
    return shift;
}

void l3_count_row(const l3_stream *s, int32_t y, const uint16_t *codes, l3_statistics *statistics) {
    const int32_t tile = s->table->info.tile_width, end = s->region.x + s->region.width;
    const int32_t shift = l3_bin_shift(s, statistics);
    for (int32_t first = s->region.x; first < l3_min(s->region.x + tile, end); first++) {
        uint64_t sum = 0;
        for (int32_t x = first; x < end; x += tile)
            sum += codes[x], statistics->histogram[l3_min(codes[x] >> shift, L3_BINS - 1)]++;
        statistics->sums[l3_site(s, first, y)] += sum;
        statistics->counts[l3_site(s, first, y)] += (uint32_t)((end - first + tile - 1) / tile);
    }
}

static uint16_t ratio(uint32_t whole, uint32_t part, uint32_t total) {
    return (uint16_t)((whole * part + total / 2) / total);
}

l3_yuv l3_yuv_of(const l3_format *f) {
    /* Luma's shares of red and blue, in ten thousandths, from ITU-R BT.601 and BT.709. */
    const uint32_t red = f->yuv_matrix == L3_BT601 ? 2990 : 2126,
                   blue = f->yuv_matrix == L3_BT601 ? 1140 : 722;
    const uint32_t luma = ratio(65536 / 2, f->full_range ? 255 : 219, 255) * 2u;
    l3_yuv k;
    k.luma[0] = ratio(luma, red, 10000), k.luma[2] = ratio(luma, blue, 10000);
    k.luma[1] = (uint16_t)(luma - k.luma[0] - k.luma[2]);
    k.luma_bias = f->full_range ? 129 : 16 * 256 + 129; /* a half to round, and more for three truncations */
    k.half = ratio(65536 / 2, f->full_range ? 255 : 224, 255);
    k.cb_red = ratio(k.half, red, 10000 - blue), k.cr_blue = ratio(k.half, blue, 10000 - red);
    return k;
}
