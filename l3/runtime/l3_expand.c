/* The lookup table that undoes a sensor's companding. It has the bits of l3/companding.py. */
#include "l3.h"

enum { MAX_CODE = 65535 };

/* The nearest whole quotient. It rounds down from the half above, also below zero. */
static int64_t rounded(int64_t numerator, int64_t denominator) {
    numerator += denominator / 2;
    return numerator / denominator - (numerator % denominator < 0);
}

static int are_knees(const l3_knee *knees, size_t count) {
    if (!knees || count < 2 || knees[0].linear || knees[0].code) return 0;
    for (size_t i = 1; i < count; i++)
        if (knees[i].linear <= knees[i - 1].linear || knees[i].code <= knees[i - 1].code) return 0;
    return knees[count - 1].code <= MAX_CODE;
}

static int32_t linear_of(size_t code, const l3_knee *knees, size_t count) {
    if (code >= (size_t)knees[count - 1].code) return knees[count - 1].linear;
    while (code >= (size_t)knees[1].code) knees++;
    const int64_t along = (int64_t)code - knees[0].code, rise = knees[1].linear - knees[0].linear;
    return knees[0].linear + (int32_t)rounded(along * rise, knees[1].code - knees[0].code);
}

l3_status l3_expansion(uint16_t *lookup, size_t entries, const l3_knee *knees, size_t count, int32_t black,
                       int32_t white) {
    const int32_t top = white < MAX_CODE ? white : MAX_CODE;
    if (!lookup || !are_knees(knees, count)) return L3_BAD_ARGUMENT;
    if (black < 0 || black >= top || white > knees[count - 1].linear) return L3_BAD_ARGUMENT;
    if (entries <= (size_t)knees[count - 1].code) return L3_SHORT_BUFFER;
    for (size_t code = 0; code < entries; code++) {
        const int64_t linear = linear_of(code, knees, count);
        const int64_t above_black = (linear < white ? linear : white) - black;
        lookup[code] = (uint16_t)(black + rounded(above_black * (top - black), white - black));
    }
    return L3_OK;
}

l3_status l3_wide_expansion(int32_t *lookup, size_t entries, const l3_knee *knees, size_t count) {
    if (!lookup || !are_knees(knees, count) || knees[count - 1].linear > L3_MAX_WHITE) return L3_BAD_ARGUMENT;
    if (entries <= (size_t)knees[count - 1].code) return L3_SHORT_BUFFER;
    for (size_t code = 0; code < entries; code++) lookup[code] = linear_of(code, knees, count);
    return L3_OK;
}
