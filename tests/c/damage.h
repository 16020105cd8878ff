/* Seeded chance, and damage to a blob that its checksum does not show. */
#include <stddef.h>
#include <stdint.h>

static uint64_t state;

static int32_t below(int32_t limit) {
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (int32_t)((state >> 33) % (uint64_t)limit);
}

static void mend(uint32_t *blob, size_t size) {
    static uint32_t lookup[256];
    for (uint32_t byte = 1; !lookup[255]; byte++) {
        lookup[byte] = byte;
        for (int bit = 0; bit < 8; bit++) lookup[byte] = lookup[byte] >> 1 ^ (lookup[byte] & 1) * 0xEDB88320u;
    }
    uint32_t crc = ~0u;
    for (size_t i = 16; i < size; i++) crc = crc >> 8 ^ lookup[(crc ^ ((unsigned char *)blob)[i]) & 255];
    blob[2] = (uint32_t)size;
    blob[3] = ~crc;
}

static void damage(uint32_t *blob, int32_t words) {
    static const uint32_t edges[] = {0,   1,      2,      4,      16,         30,       32,       64,
                                     255, 0x7FFF, 0x8000, 0xFFFF, 0x80008000, 1u << 31, ~0u >> 1, ~0u};
    const int32_t reaches[] = {30, 400, words}, reach = reaches[below(3)];
    uint32_t *word = blob + below(reach < words ? reach : words);
    switch (below(3)) {
    case 0: *word = edges[below(16)]; break;
    case 1: *word += (uint32_t)(below(9) - 4); break;
    default: *word ^= 1u << below(32);
    }
}
