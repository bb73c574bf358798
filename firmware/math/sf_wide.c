#include "sf_wide.h"

sf_wide_t sf_wide_add(sf_wide_t a, sf_wide_t b)
{
    const int32_t exponent = (a.exponent > b.exponent ? a.exponent : b.exponent) + 1;
    const int32_t n = 158 - exponent;
    return sf_wide_lift(sf_wide_fixed(a, n) + sf_wide_fixed(b, n), exponent);
}

sf_wide_t sf_wide_sub(sf_wide_t a, sf_wide_t b)
{
    return sf_normalise(a.mantissa - sf_wide_fixed(b, 158 - a.exponent), a.exponent);
}

sf_wide_t sf_wide_div(sf_wide_t a, sf_wide_t b)
{
    const uint32_t quotient = sf_high(a.mantissa, sf_reciprocal(b.mantissa));
    return sf_normalise(quotient, a.exponent - b.exponent + 127);
}

sf_wide_t sf_wide_sqrt(sf_wide_t x)
{
    return sf_normalise(sf_root(x.mantissa >> (x.exponent & 1)), ((x.exponent + 1) >> 1) + 64);
}
