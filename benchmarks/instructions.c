/* Prints the instructions that a bare ARM machine spends on ROWS rows of a stream, once it is under way. With
 * `-icount shift=0`, qemu's clocks advance by a nanosecond for each instruction. instructions.py builds it.
 */
#include "l3_camera.h"

__asm__(".section .rodata\n.balign 64\nblob:\n.incbin \"blob.bin\"\ncodes:\n.incbin \"codes.bin\"\n"
        "tuning_blob:\n.incbin \"tuning.bin\"\nblobs_end:\n.text");
extern const unsigned char blob[], codes[], tuning_blob[], blobs_end[];

#ifdef __aarch64__
/* The board "virt": a stack, the vector unit, and one gigabyte mapped as memory so that any address may be
 * loaded. */
static const uint64_t pages[512] __attribute__((aligned(4096), used)) = {0x00000405, 0x40000701};
__asm__(".global _start\n_start: mov x0, 0x44000000\n mov sp, x0\n mov x0, 3 << 20\n msr cpacr_el1, x0\n"
        "mov x0, 0xff\n msr mair_el1, x0\n ldr x0, =0x800019\n msr tcr_el1, x0\n ldr x0, =pages\n msr "
        "ttbr0_el1, x0\n"
        "mrs x0, sctlr_el1\n orr x0, x0, 1\n msr sctlr_el1, x0\n isb\n bl main\n"
        "ldr x0, =0x84000008\n hvc 0"); /* PSCI's SYSTEM_OFF */

static void print(const char *text) {
    while (*text) *(volatile char *)0x09000000 = *text++;
}

static uint64_t nanoseconds(void) {
    uint64_t ticks, hertz;
    __asm__ volatile("mrs %0, cntvct_el0\n mrs %1, cntfrq_el0" : "=r"(ticks), "=r"(hertz));
    return ticks * (1000000000 / hertz);
}

void *memmove(void *to, const void *from, size_t size) { /* the library only ever moves downwards */
    size_t i = 0;
    for (; i + 16 <= size; i += 16) __builtin_memmove((char *)to + i, (const char *)from + i, 16);
    for (; i < size; i++) ((char *)to)[i] = ((const char *)from)[i];
    return to;
}

void *memcpy(void *to, const void *from, size_t size) __attribute__((alias("memmove")));

void *memset(void *to, int value, size_t size) {
    for (size_t i = 0; i < size; i++) ((char *)to)[i] = (char)value;
    return to;
}
#else
void print(const char *text); /* from examples/device/cortex_m.c */

/* The MPS2's first timer counts down at 25 MHz. */
static uint64_t nanoseconds(void) {
    volatile uint32_t *timer = (volatile uint32_t *)0x40000000;
    if (!timer[0]) timer[2] = UINT32_MAX, timer[0] = 1;
    return (uint64_t)40 * (UINT32_MAX - timer[1]);
}
#endif

static unsigned char scratch[3 << 20];
static uint16_t image[2 * WIDTH * 4];

static l3_table table;
static l3_tuning tuning;
static l3_camera camera;
static l3_stream plain;
static l3_camera_stream finished;

/* With a tuning, rows are finished, once a few have been metered. */
static l3_status start(int finishes) {
    const l3_format format = {.width = WIDTH, .height = 576, .path = PATH, .samples = SAMPLES};
    if (!finishes) return l3_start(&plain, &table, &format, scratch, l3_scratch_bytes(&table, &format));
    l3_status status = l3_open_tuning(&tuning, tuning_blob, (size_t)(blobs_end - tuning_blob));
    if (status == L3_OK) status = l3_camera_open(&camera, &table, &tuning, &format);
    if (status == L3_OK) status = l3_camera_start(&finished, &camera, scratch, sizeof scratch);
    for (int32_t y = 0, rows; y < ROWS && status == L3_OK; y++) {
        l3_camera_push(&finished, codes + 2 * WIDTH * y, 2 * WIDTH);
        l3_camera_pull(&finished, (l3_output){image, sizeof image, 0}, NULL, &rows);
    }
    if (status == L3_OK) status = l3_camera_steer(&camera, NULL);
    return status == L3_OK ? l3_camera_start(&finished, &camera, scratch, sizeof scratch) : status;
}

static int report(uint64_t spent) {
    char digits[] = "000000000000\n";
    for (int place = 11; spent; spent /= 10) digits[place--] = (char)('0' + spent % 10);
    return print(digits), 0;
}

/* The second of two whole frames, with a temporal filter's motion search. */
static inline int count_frame(void) {
    static unsigned char memory[32 * WIDTH * ROWS], pixels[6 * WIDTH * ROWS];
    l3_history history = {.memory = memory, .bytes = sizeof memory};
    const l3_format format = {.width = WIDTH, .height = ROWS, .path = PATH, .history = &history};
    const l3_output out = {pixels, sizeof pixels, 0};
    uint64_t start = 0;
    for (int frame = 0; frame < 2; frame++) {
        const l3_input in = {codes + frame * 2 * WIDTH * ROWS, 2 * WIDTH * ROWS, 0};
        start = nanoseconds();
        if (l3_follow(&table, &format, in, scratch, sizeof scratch)) return 1;
        if (l3_render(&table, &format, NULL, in, out, scratch, sizeof scratch)) return 1;
    }
    return report(nanoseconds() - start);
}

int main(void) {
#ifdef WHOLE_FRAMES
    return l3_open(&table, blob, (size_t)(codes - blob)) || count_frame();
#endif
    const int finishes = blobs_end - tuning_blob > 0;
    const l3_output out = {image, sizeof image, 0};
    uint64_t spent = 0;
    if (l3_open(&table, blob, (size_t)(codes - blob)) || start(finishes)) return 1;
    const int32_t first = (finishes ? l3_camera_delay_rows(&camera) : l3_delay_rows(&table)) + 3;
    for (int32_t y = 0, rows; y < first + ROWS; y++) {
        const void *row = codes + 2 * WIDTH * (y % ROWS);
        if (y == first) spent = nanoseconds();
        if (finishes ? l3_camera_push(&finished, row, 2 * WIDTH) : l3_push_bytes(&plain, row, 2 * WIDTH))
            return 1;
        while ((finishes ? l3_camera_pull(&finished, out, NULL, &rows) : l3_pull(&plain, out, &rows)) ==
                   L3_OK &&
               rows)
            continue;
    }
    return report(nanoseconds() - spent);
}
