/* Buffers and checks for programs that also run on a bare processor. */
#include "l3.h"

void print(const char *text);

#if __STDC_HOSTED__ /* every buffer has its exact size, so that the sanitizers see a stray byte */
#include <stdlib.h>
static void *taken[64];
static size_t used;
static void *take_bytes(size_t size) { return taken[used++] = malloc(size); }
static void free_all(void) {
    while (used) free(taken[--used]);
}
#else
static uint64_t arena[1 << 17];
static size_t used;
static void *take_bytes(size_t size) { return used += size / 8 + 1, arena + used - size / 8 - 1; }
static void free_all(void) { used = 0; }
#endif

#define TEXT(line) #line
#define LINE(line) TEXT(line)
#define CHECK(condition)                                                                                     \
    do {                                                                                                     \
        if (!(condition)) print("line " LINE(__LINE__) ": " #condition "\n"), failures++;                    \
    } while (0)

static uint32_t failures, sum;

static int are_equal(const void *a, const void *b, size_t size) {
    while (size--)
        if (((const uint8_t *)a)[size] != ((const uint8_t *)b)[size]) return 0;
    return 1;
}

static l3_output new_rows(size_t size) { return (l3_output){take_bytes(size), size, 0}; }
static inline l3_input as_input(l3_output rows) { return (l3_input){rows.data, rows.size, rows.stride}; }

/* Prints the sum, for other processors to match, and gives the exit status. */
static int conclude(void) {
    char digits[] = "00000000\n";
    for (int place = 0; place < 8; place++) digits[place] = "0123456789abcdef"[sum >> 4 * place & 15];
    print(digits);
    return failures > 0;
}
