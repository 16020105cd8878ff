/* Finds how a picture must move to match a mosaic of any tile, and moves it. Integers only, no heap, and the
 * same bits on every path. Only l3_vector and its units are stable: the rest serves l3_history.h and bursts.
 */
#ifndef L3_MOTION_H
#define L3_MOTION_H

#include "l3.h"

#ifdef __cplusplus
extern "C" {
#endif

#define L3_CELL 8      /* pixels a side that share a vector */
#define L3_SUBPIXEL 64 /* a vector's steps in a pixel */
#define L3_MAX_DEPTH 64
#define L3_MAX_MOVING_SIDE (1 << 15)

/* A mosaic of height x width numbers and a picture of height x width x depth, with nothing between their
 * rows. Both run from 0 to 32767, best as square roots of the light, so that noise is alike everywhere. */
typedef struct {
    int32_t width, height, depth;
    int32_t tile_width, tile_height;
    uint8_t channels[L3_MAX_SITES]; /* of the picture, for each site of the tile at the first pixel */
    int32_t path;
    int32_t is_linear; /* the numbers are not roots, so the search looks closer at the dark ones */
} l3_layout;

/* What a cell of the mosaic shows lies this far to the right and down in the picture. */
typedef struct {
    int32_t x, y;
    int16_t mosaic_mean, picture_mean; /* of the two, once they are aligned; -1 if it lies outside */
} l3_vector;

static inline int32_t l3_cells(int32_t pixels) { return (pixels + L3_CELL - 1) / L3_CELL; }

/* The work space of a search; 0 if the layout is not valid. */
L3_API size_t l3_motion_bytes(const l3_layout *layout);

/* Fills a vector for each cell, row by row. It reaches about an eighth of the shorter side. Where the frames
 * show too little, vectors follow their neighbours and the camera's overall shift, turn and zoom. The two may
 * differ in brightness. `work` must be aligned to 4 bytes. */
L3_API l3_status l3_find_motion(const l3_layout *layout, const int16_t *mosaic, const int16_t *picture,
                                l3_vector *vectors, int32_t *is_cut, void *work, size_t work_bytes);

/* Moves a picture onto the mosaic by cubic interpolation. Beyond its edges, the edges repeat. */
L3_API l3_status l3_warp(const l3_layout *layout, const int16_t *picture, const l3_vector *vectors,
                         int16_t *moved);

#ifdef __cplusplus
}
#endif
#endif
