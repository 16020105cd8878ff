/* Streams a frame from a sensor to 8-bit sRGB, a row at a time, with no heap and no frame buffer. */
#include "l3.h"
#include "table.h"

#define WIDTH 320
#define HEIGHT 48

void print(const char *text); /* from the board: host.c or cortex_m.c */

static uint16_t codes[WIDTH];
static uint8_t rgb[2][WIDTH][3];   /* a pull gives up to two rows */
static uint8_t scratch[64 * 1024]; /* l3_scratch_bytes tells what a table needs; smoothing needs more */

/* In place of a sensor: a ramp from black to white, with a chequerboard on it. */
static void read_sensor_row(const l3_info *info, int32_t y) {
    for (int32_t x = 0; x < WIDTH; x++) {
        const int32_t ramp = (info->white_level - info->black_level) * x / WIDTH;
        codes[x] = (uint16_t)(info->black_level + (ramp >> (x / 16 + y / 16) % 2));
    }
}

/* In place of a display: the sum of all that it was sent. */
static uint32_t show_row(uint32_t sum, int32_t row) {
    for (int32_t x = 0; x < WIDTH; x++) sum += (uint32_t)(rgb[row][x][0] + rgb[row][x][1] + rgb[row][x][2]);
    return sum;
}

static l3_status capture(uint32_t *sum) {
    const l3_format format = {.width = WIDTH, .height = HEIGHT, .samples = L3_SRGB8};
    const l3_output out = {rgb, sizeof rgb, 0};
    l3_table table;
    l3_stream stream;
    l3_status status = l3_open(&table, table_blob, sizeof table_blob);
    if (status == L3_OK) status = l3_start(&stream, &table, &format, scratch, sizeof scratch);

    for (int32_t y = 0, rows; y < HEIGHT && status == L3_OK; y++) {
        read_sensor_row(&table.info, y);
        status = l3_push(&stream, codes, WIDTH);
        while (status == L3_OK && (status = l3_pull(&stream, out, &rows)) == L3_OK && rows)
            for (int32_t row = 0; row < rows; row++) *sum = show_row(*sum, row);
    }
    return status;
}

int main(void) {
    char digits[] = "sum of samples: 00000000\n";
    uint32_t sum = 0;
    const l3_status status = capture(&sum);
    for (int place = 23; sum; sum /= 10) digits[place--] = (char)('0' + sum % 10);
    print(status == L3_OK ? digits : l3_status_text(status));
    return status != L3_OK;
}
