/* The logarithmic grids on which descriptors are kept. They are part of the snapshot format.
 *
 * Every cell holds its upper edge and not its lower one, as a cache of size s holds an object at
 * depth s. Within an octave the edges are evenly spaced, so a cell is the top bits of a double. */
#pragma once

#include <stdint.h>
#include <string.h>

enum {
    GRID_S_BITS = 4, /* space: 16 cells an octave. Cell 0 is [0, 1] byte */
    GRID_S_CELLS = 1 + (60 << GRID_S_BITS),
    GRID_T_BITS = 2, /* time: 4 rows an octave. Row 0 is [0, 1/64] s */
    GRID_T_ROWS = 1 + (38 << GRID_T_BITS),
    GRID_DEPTH_BITS = 5, /* depth in a shared cache: 32 cells an octave */
    GRID_DEPTH_CELLS = 1 + (60 << GRID_DEPTH_BITS),
    GRID_SIZE_POINT_BITS = 2, /* cache sizes at which a stack is read: 4 an octave, from 1 KiB */
    GRID_SIZE_POINTS = 50 << GRID_SIZE_POINT_BITS,
};

#define GRID_ONE (UINT64_C(1023) << 52)

/* The cell of `x` among `cells`, on a grid of 2^bits an octave whose cell 0 is [0, 1]. */
static inline unsigned grid_cell(double x, unsigned bits, unsigned cells)
{
    int64_t raw;
    memcpy(&raw, &x, sizeof raw);
    raw = raw > (int64_t)GRID_ONE ? raw - (int64_t)GRID_ONE : 0;
    uint64_t cell = ((uint64_t)raw + (UINT64_C(1) << (52 - bits)) - 1) >> (52 - bits);
    return cell < cells ? (unsigned)cell : cells - 1;
}

static inline double grid_top(unsigned cell, unsigned bits)
{
    uint64_t raw = GRID_ONE + cell * (UINT64_C(1) << (52 - bits));
    double x;
    memcpy(&x, &raw, sizeof x);
    return x;
}

static inline double grid_bottom(unsigned cell, unsigned bits)
{
    return cell ? grid_top(cell - 1, bits) : 0;
}

static inline unsigned grid_s_cell(double bytes)
{
    return grid_cell(bytes, GRID_S_BITS, GRID_S_CELLS);
}

static inline double grid_s_bottom(unsigned cell)
{
    return grid_bottom(cell, GRID_S_BITS);
}

static inline double grid_s_top(unsigned cell)
{
    return grid_top(cell, GRID_S_BITS);
}

/* Cell 0 stands for no bytes at all. */
static inline double grid_s_middle(unsigned cell)
{
    return cell ? (grid_s_bottom(cell) + grid_s_top(cell)) / 2 : 0;
}

static inline unsigned grid_t_row(double seconds)
{
    return grid_cell(seconds * 64, GRID_T_BITS, GRID_T_ROWS);
}

static inline double grid_t_bottom(unsigned row)
{
    return grid_bottom(row, GRID_T_BITS) / 64;
}

static inline double grid_t_top(unsigned row)
{
    return grid_top(row, GRID_T_BITS) / 64;
}

static inline double grid_t_middle(unsigned row)
{
    return (grid_t_bottom(row) + grid_t_top(row)) / 2;
}

static inline unsigned grid_depth_cell(double bytes)
{
    return grid_cell(bytes, GRID_DEPTH_BITS, GRID_DEPTH_CELLS);
}

/* A depth cell is marked off in 256 steps; this is the depth at the top of one. */
static inline double grid_depth_at(unsigned cell, unsigned step)
{
    double bottom = grid_bottom(cell, GRID_DEPTH_BITS);
    return bottom + (grid_top(cell, GRID_DEPTH_BITS) - bottom) * (step + 1) / 256;
}

static inline double grid_size_point_bytes(unsigned size_point)
{
    return 1024 * grid_top(size_point, GRID_SIZE_POINT_BITS);
}

/* The first size point that is at least this large, or else the last. */
static inline unsigned grid_size_point_above(double bytes)
{
    return grid_cell(bytes / 1024, GRID_SIZE_POINT_BITS, GRID_SIZE_POINTS);
}
