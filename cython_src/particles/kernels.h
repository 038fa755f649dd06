/* The kernels between sources and targets, first in single precision and then in double. */
#pragma once
#include "particles/cells.h"

#define SINGLE 1
#include "particles/precision.h"
#include "particles/rotations.h"
#include "particles/far_field.h"
#include "particles/near_field.h"
#undef SINGLE

#define SINGLE 0
#include "particles/precision.h"
#include "particles/rotations.h"
#include "particles/far_field.h"
#include "particles/near_field.h"

/* Doubles hold positions as they are, so that the difference of two close ones is exact. */
static const Frame PLAIN_FRAME = {{0, 0, 0}, 1, 1, 0};
