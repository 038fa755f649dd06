/* The records of a tree whose boxes keep their mass at Gauss nodes. Each is a row of doubles. */
#pragma once

/* Along one axis of a box. */
#define MOST_NODES 8

/* One interval of one axis. An axis that the mesh lacks has a single one, of no width. */
typedef struct {
    double low, high, width;
    double measure;     /* its factor of a cell's volume */
    double least, most; /* of the sine of a colatitude; 1 along any other axis */
    double slope;       /* the change of the volume element over half of it, over its mean */
} Interval;

typedef struct {
    double low[3], high[3];
    double least, most; /* as in an Interval */
    double mass;        /* the integral of |density|, per radian of a whole ring */
    /* With n nodes, a row ends after n of these. Entry [k][axis] is what the nodes miss of the
     * moment of degree n + k, over `mass`, and weighted as in the kernel's Legendre series. */
    double missed[MOST_NODES][3];
} MassBox;
