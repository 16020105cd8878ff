/* The operations of l3_neural.h in plain C, on one block at a time. */

#define WORD_LANES 1
typedef uint32_t word;

L3_INLINE int32_t half_of(word a, int half) { return (int16_t)(a >> 16 * half); }
L3_INLINE word w_all(uint32_t value) { return value; }
L3_INLINE word w_right(word a, uint32_t shift) { return (word)((int32_t)a >> shift); }
L3_INLINE word w_clamp(word a, int32_t low, int32_t high) {
    return (word)l3_min(l3_max((int32_t)a, low), high);
}

L3_INLINE word w_halves(word a, word b) {
    return (w_clamp(a, INT16_MIN, INT16_MAX) & 65535) | w_clamp(b, INT16_MIN, INT16_MAX) << 16;
}

L3_INLINE word w_quarters(word a, word b, word c, word d) {
    return w_clamp(a, 0, 127) | w_clamp(b, 0, 127) << 8 | w_clamp(c, 0, 127) << 16 | w_clamp(d, 0, 127) << 24;
}

L3_INLINE word w_add_bytes(word a, word b) {
    const word excess = (a + b) & 0x80808080u;
    return ((a + b) | (excess - (excess >> 7))) & 0x7F7F7F7Fu;
}

L3_INLINE word w_gate(word a, word b) {
    const word low = (word)((half_of(a, 0) * half_of(b, 0) + 16384) >> 15);
    return (low & 65535) | (word)((half_of(a, 1) * half_of(b, 1) + 16384) >> 15) << 16;
}

L3_INLINE word w_sizes(word a) {
    const int32_t low = half_of(a, 0), high = half_of(a, 1);
    return (word)l3_max(low, -low) | (word)l3_max(high, -high) << 16;
}

L3_INLINE word w_float_bits(word a) {
#if defined(__GNUC__) && defined(__ARM_FEATURE_CLZ)
    const word zeros = (word)__builtin_clz(a | 1);
    return ((127 + 30 - zeros) << 23) + (a << zeros >> 8);
#elif defined(L3_NO_FLOAT)
    word exponent = 127 + 23;
    for (word shift = 16; shift; shift >>= 1)
        if (a < 1u << (24 - shift)) a <<= shift, exponent -= shift;
    return ((exponent - 1) << 23) + a;
#else
    const float value = (float)(int32_t)a;
    memcpy(&a, &value, 4);
    return a;
#endif
}

L3_INLINE word root_from_bit(word a, word highest) {
    word root = 0;
    for (word bit = highest; bit; bit >>= 1) root |= (root | bit) * (root | bit) <= a ? bit : 0;
    return root;
}

L3_INLINE word w_root(word a) { return root_from_bit(a, 1 << 11); }
