/* What libm lacks of sf_math.h, in double precision. Plants use it; it never flies. */
#ifndef SF_FLOAT64_H
#define SF_FLOAT64_H

#include <math.h>

#include "sf_math.h"

SF_INLINE double sf_min64(double a, double b)
{
    return (a < b || isnan(a)) ? a : b;
}

SF_INLINE double sf_max64(double a, double b)
{
    return (a > b || isnan(a)) ? a : b;
}

SF_INLINE double sf_mod64(double a, double b)
{
    const double rest = fmod(a, b);
    return (rest != 0.0 && (rest < 0.0) != (b < 0.0)) ? rest + b : rest;
}

SF_INLINE double sf_asin64(double x)
{
    return asin(sf_min64(sf_max64(x, -1.0), 1.0));
}

SF_INLINE double sf_acos64(double x)
{
    return acos(sf_min64(sf_max64(x, -1.0), 1.0));
}

SF_INLINE int32_t sf_to_int64(double x)
{
    return isnan(x) ? 0 : (int32_t)sf_min64(sf_max64(x, INT32_MIN), INT32_MAX);
}

#endif
