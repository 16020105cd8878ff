/* Drives the control with damaged tunings, wild settings and wild frames, for the sanitizers to watch. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "l3_control.h"

static uint32_t state = 1;
static uint32_t draw(void) { return state ^= state << 13, state ^= state >> 17, state ^= state << 5; }

/* Zero half of the time, and otherwise of any size and mostly positive. */
static int32_t wild(void) { return draw() % 2 ? 0 : (int32_t)(draw() >> draw() % 32); }

static void seal(uint32_t *blob, size_t size) {
    uint32_t crc = ~0u;
    for (size_t bit = 128; bit < 8 * size; bit++)
        crc = crc >> 1 ^ ((crc ^ ((unsigned char *)blob)[bit / 8] >> bit % 8) & 1 ? 0xEDB88320u : 0);
    blob[3] = ~crc;
}

static void film(const l3_tuning *tuning) {
    l3_control control = {0};
    l3_controls controls = {0};
    l3_zones zones;
    l3_parameters parameters;
    for (size_t i = 0, tame = draw() % 2; !tame && i < sizeof controls / 4; i++)
        ((int32_t *)&controls)[i] = wild();
    const int32_t width = 1 + (int32_t)(draw() % 90), height = 1 + (int32_t)(draw() % 40);
    int32_t *row = malloc(4 * (size_t)width);
    for (int frame = 0; frame < 3; frame++) {
        const l3_exposure taken = {wild(), wild()};
        const uint32_t shift = draw() % 24;
        l3_meter_start(&zones, tuning, width, height, wild(), wild());
        for (int32_t y = 0; y < height; y++) {
            for (int32_t x = 0; x < width; x++) row[x] = (int32_t)(draw() >> shift);
            l3_meter_row(&zones, tuning, y, row);
        }
        l3_control_observe(&control, tuning, &controls, &zones, taken);
        l3_control_prepare(&control, tuning, &controls, l3_expected_exposure(&control, &controls),
                           &parameters);
        if (parameters.exposure < 1 || parameters.gains[0] < 1) exit(1);
    }
    free(row);
}

int main(int count, char **paths) {
    static uint32_t sound[1 << 14];
    int opened = 0;
    for (int file = 1; file < count; file++) {
        FILE *in = fopen(paths[file], "rb");
        const size_t size = fread(sound, 1, sizeof sound, in);
        fclose(in);
        for (int trial = 0; trial < 300; trial++) {
            uint32_t *blob = memcpy(malloc(size), sound, size);
            l3_tuning tuning;
            for (int faults = trial % 4; faults--;) blob[4 + draw() % (size / 4 - 4)] = (uint32_t)wild();
            seal(blob, size);
            if (l3_open_tuning(&tuning, blob, size) == L3_OK) film(&tuning), opened++;
            free(blob);
        }
    }
    printf("%d %zu %zu %zu %zu %zu\n", opened, sizeof(l3_controls), sizeof(l3_parameters), sizeof(l3_tuning),
           sizeof(l3_zones), sizeof(l3_control));
    return 0;
}
