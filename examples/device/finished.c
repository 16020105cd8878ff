/* A whole camera with no heap and no frame buffer: rows come from a sensor, finished sRGB goes to a display,
 * and each frame's statistics set the sensor's exposure for the next. The light rises 16 times on the way. */
#include "l3_camera.h"
#include "table.h"

enum { WIDTH = 160, HEIGHT = 48, FRAMES = 30 };

void print(const char *text); /* from the board: host.c or cortex_m.c */

static l3_table table;
static l3_tuning tuning;
static l3_camera camera;
static uint16_t codes[WIDTH];
static uint8_t rgb[WIDTH][3];
static uint8_t scratch[512 * 1024]; /* l3_camera_scratch_bytes tells what a model needs */

/* In place of a sensor: a ramp with a chequerboard on it, which reaches white in 10 ms of a light of 1. */
static void read_sensor_row(int32_t y, int32_t light, l3_exposure exposure) {
    const int32_t black = tuning.info.black_level, span = tuning.info.white_level - black;
    const int64_t top = (int64_t)span * light * exposure.time_us / 10000 * exposure.gain / L3_ONE;
    for (int32_t x = 0; x < WIDTH; x++) {
        const int64_t level = top * x / WIDTH >> (x / 16 + y / 16) % 2;
        codes[x] = (uint16_t)(black + (level < span ? level : span));
    }
}

static void print_number(const char *label, uint32_t number) {
    char digits[12] = "", *first = digits + 11;
    do *--first = (char)('0' + number % 10);
    while (number /= 10);
    print(label), print(first);
}

/* In place of a display, `sum` takes all the samples. */
static l3_status capture(int32_t light, l3_exposure exposure, uint32_t *sum) {
    const l3_output out = {rgb, sizeof rgb, 0};
    l3_camera_stream stream;
    l3_status status = l3_camera_start(&stream, &camera, scratch, sizeof scratch);
    for (int32_t y = 0, rows; y < HEIGHT && status == L3_OK; y++) {
        read_sensor_row(y, light, exposure);
        status = l3_camera_push(&stream, codes, sizeof codes);
        while (status == L3_OK && (status = l3_camera_pull(&stream, out, NULL, &rows)) == L3_OK && rows)
            for (int32_t x = 0; x < WIDTH; x++) *sum += (uint32_t)(rgb[x][0] + rgb[x][1] + rgb[x][2]);
    }
    return status == L3_OK ? l3_camera_steer(&camera, &exposure) : status;
}

int main(void) {
    const l3_format format = {.width = WIDTH, .height = HEIGHT, .samples = L3_SRGB8};
    l3_controls *controls = &camera.settings.controls;
    l3_status status = l3_open(&table, table_blob, sizeof table_blob);
    if (status == L3_OK) status = l3_open_tuning(&tuning, table_tuning, sizeof table_tuning);
    if (status == L3_OK) status = l3_camera_open(&camera, &table, &tuning, &format);
    controls->shortest = (l3_exposure){20, L3_ONE}, controls->longest = (l3_exposure){33000, 16 * L3_ONE};
    l3_exposure exposure = controls->first = (l3_exposure){2000, L3_ONE};

    for (int32_t frame = 0; frame < FRAMES && status == L3_OK; frame++) {
        uint32_t sum = 0;
        status = capture(frame < FRAMES / 2 ? 1 : 16, exposure, &sum);
        print_number("exposure, us: ", (uint32_t)exposure.time_us);
        print_number("  mean sample: ", sum / (3 * WIDTH * HEIGHT)), print("\n");
        exposure = camera.parameters.request;
    }
    if (status != L3_OK) print(l3_status_text(status));
    return status != L3_OK;
}
