/* The integer arithmetic of generated blocks: 32 bits that wrap, with no undefined case. */
#ifndef SF_INT32_H
#define SF_INT32_H

#include "sf_math.h"

SF_INLINE int32_t sf_iadd(int32_t a, int32_t b)
{
    return (int32_t)((uint32_t)a + (uint32_t)b);
}

SF_INLINE int32_t sf_isub(int32_t a, int32_t b)
{
    return (int32_t)((uint32_t)a - (uint32_t)b);
}

SF_INLINE int32_t sf_imul(int32_t a, int32_t b)
{
    return (int32_t)((uint32_t)a * (uint32_t)b);
}

/* Rounds down, where C truncates. Dividing by 0 gives 0. */
SF_INLINE int32_t sf_idiv(int32_t a, int32_t b)
{
    if (b == 0 || b == -1) {
        return sf_imul(a, b);
    }
    return a / b - (a % b != 0 && (a < 0) != (b < 0));
}

/* Has the sign of b. Modulo 0 gives a. */
SF_INLINE int32_t sf_imod(int32_t a, int32_t b)
{
    return sf_isub(a, sf_imul(sf_idiv(a, b), b));
}

#endif
