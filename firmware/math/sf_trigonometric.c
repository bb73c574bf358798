/* Sine, cosine and tangent of any finite angle, and their inverses. */
#include "sf_wide.h"

#define QUARTER_PI 0xC90FDAA2u /* Q32, and so pi in Q30 */
#define QUARTER_PI_BITS 0x3F490FDBu

/* An angle of quadrant * pi/2, plus or minus a rest of at most pi/4. */
typedef struct {
    sf_wide_t rest;
    uint32_t negative; /* the sign bit, if the rest is subtracted */
    uint32_t quadrant;
} reduced_t;

/* Entry i is the low word of 2^(8 i + 2) / (2 pi). */
static const uint32_t turns_per_radian[25] = {
    0x00000000, 0x000000A2, 0x0000A2F9, 0x00A2F983, 0xA2F9836E, 0xF9836E4E, 0x836E4E44,
    0x6E4E4415, 0x4E441529, 0x441529FC, 0x1529FC27, 0x29FC2757, 0xFC2757D1, 0x2757D1F5,
    0x57D1F534, 0xD1F534DD, 0xF534DDC0, 0x34DDC0DB, 0xDDC0DB62, 0xC0DB6295, 0xDB629599,
    0x6295993C, 0x95993C43, 0x993C4390, 0x3C439041};

/* Payne and Hanek's reduction: whole turns overflow out of a 64-bit product. No float lies within
 * 2^-30 quadrants of a multiple of pi/2, so 32 good bits always remain. */
SF_INLINE reduced_t reduce(uint32_t magnitude)
{
    reduced_t angle = {{0, 0}, 0, 0};
    if (magnitude < QUARTER_PI_BITS) {
        angle.rest = sf_widen(magnitude);
        return angle;
    }
    const uint32_t *window = &turns_per_radian[(magnitude >> 26) - 15];
    const uint32_t x = (((magnitude << 8) | SF_SIGN_BIT) >> 8) << ((magnitude >> 23) & 7);
    const uint64_t turns = (uint64_t)x * window[4] + sf_high(x, window[8]);
    const uint32_t top = (uint32_t)(turns >> 32) + x * window[0];
    uint32_t high = (top << 2) | ((uint32_t)turns >> 30);
    uint32_t low = (uint32_t)turns << 2;
    angle.quadrant = (top >> 30) + (high >> 31);
    angle.negative = high & SF_SIGN_BIT;
    if (angle.negative) {
        high = ~high;
        low = ~low;
    }
    const uint32_t zeros = sf_leading_zeros(high);
    const uint32_t quadrants = (high << zeros) | (low >> (-zeros & 31));
    angle.rest = sf_wide_lift(sf_high(quadrants, QUARTER_PI), 127 - (int32_t)zeros);
    return angle;
}

SF_INLINE uint32_t square(sf_wide_t x)
{
    const uint32_t fixed = sf_wide_fixed(x, 32);
    return sf_high(fixed, fixed);
}

/* x (1 - z P(z)) with z = x^2 in Q32, for x up to pi/4. */
SF_INLINE sf_wide_t sine(sf_wide_t x, uint32_t z)
{
    uint32_t p = 0x02220EC0u - sf_high(z, 0x000CCA74u);
    p = 0x2AAAA8B3u - sf_high(z, p);
    return sf_wide_lift(x.mantissa - sf_high(x.mantissa, sf_high(z, p)), x.exponent);
}

/* 1 - z P(z), likewise. */
SF_INLINE sf_wide_t cosine(uint32_t z)
{
    uint32_t p = 0x005B021Fu - sf_high(z, 0x00019934u);
    p = 0x0AAAA9F0u - sf_high(z, p);
    p = 0x7FFFFFF4u - sf_high(z, p);
    const sf_wide_t result = {~sf_high(z, p), 126};
    return result;
}

/* The sine of the angle advanced by so many quadrants. */
SF_INLINE float advanced_sine(reduced_t angle, uint32_t z, uint32_t quadrants, uint32_t sign)
{
    const uint32_t quadrant = angle.quadrant + quadrants;
    sign ^= quadrant >> 1 << 31;
    if (quadrant & 1) {
        const sf_wide_t result = cosine(z);
        return sf_round_inline(result.mantissa, result.exponent, sign);
    }
    return sf_wide_round(sine(angle.rest, z), sign ^ angle.negative);
}

SF_INLINE int zero_or_not_finite(uint32_t magnitude)
{
    return SF_RARELY(magnitude - 1 >= SF_INFINITY_BITS - 1);
}

static SF_APART float sine_or_cosine(uint32_t magnitude, uint32_t quadrants, uint32_t sign)
{
    if (zero_or_not_finite(magnitude)) {
        return sf_from_bits(magnitude ? SF_NAN_BITS : quadrants ? SF_ONE_BITS : sign);
    }
    const reduced_t angle = reduce(magnitude);
    return advanced_sine(angle, square(angle.rest), quadrants, sign);
}

float sf_sin(float x)
{
    return sine_or_cosine(sf_magnitude(x), 0, sf_sign(x));
}

float sf_cos(float x)
{
    return sine_or_cosine(sf_magnitude(x), 1, 0);
}

sf_sincos_t sf_sincos(float x)
{
    sf_sincos_t both = {x, 1.0f};
    if (zero_or_not_finite(sf_magnitude(x))) {
        if (sf_magnitude(x)) {
            both.sin = both.cos = sf_nan();
        }
        return both;
    }
    const reduced_t angle = reduce(sf_magnitude(x));
    const uint32_t z = square(angle.rest);
    both.sin = advanced_sine(angle, z, 0, sf_sign(x));
    both.cos = advanced_sine(angle, z, 1, 0);
    return both;
}

float sf_tan(float x)
{
    if (zero_or_not_finite(sf_magnitude(x))) {
        return sf_magnitude(x) ? sf_nan() : x;
    }
    const reduced_t angle = reduce(sf_magnitude(x));
    const uint32_t z = square(angle.rest);
    const sf_wide_t s = sine(angle.rest, z);
    const sf_wide_t c = cosine(z);
    const sf_wide_t ratio = angle.quadrant & 1 ? sf_wide_div(c, s) : sf_wide_div(s, c);
    return sf_wide_round(ratio, sf_sign(x) ^ angle.negative ^ (angle.quadrant << 31));
}

/* The direction of (x, y), from their magnitudes and sign bits. */
static float direction(sf_wide_t y, sf_wide_t x, uint32_t y_sign, uint32_t x_sign)
{
    const int steep = y.exponent == x.exponent ? y.mantissa > x.mantissa : y.exponent > x.exponent;
    const sf_wide_t slope = sf_wide_div(steep ? x : y, steep ? y : x);
    /* t (1 - z P(z)) with z = t^2 in Q32, for t up to 1. The quotient is always short of 1. */
    const uint32_t z = square(slope);
    uint32_t p = 0x02CB4CBEu - sf_high(z, 0x00758BFDu);
    p = 0x07FB458Bu - sf_high(z, p);
    p = 0x0ED64F28u - sf_high(z, p);
    p = 0x15834912u - sf_high(z, p);
    p = 0x1C099FE2u - sf_high(z, p);
    p = 0x248436A4u - sf_high(z, p);
    p = 0x33323FA5u - sf_high(z, p);
    p = 0x55554F97u - sf_high(z, p);
    sf_wide_t angle =
        sf_wide_lift(slope.mantissa - sf_high(slope.mantissa, sf_high(z, p)), slope.exponent);
    if (steep || x_sign) {
        uint32_t fixed = sf_wide_fixed(angle, 30);
        fixed = steep ? QUARTER_PI / 2 - fixed : fixed;
        angle = sf_normalise(x_sign ? QUARTER_PI - fixed : fixed, 128);
    }
    return sf_wide_round(angle, y_sign);
}

/* Zero and infinity become numbers so far out of range that C99's special cases follow. */
SF_INLINE sf_wide_t widen_any(uint32_t magnitude, int32_t zero_power)
{
    if (zero_or_not_finite(magnitude)) {
        return sf_wide_power_of_two(magnitude ? 500 : zero_power);
    }
    return sf_widen(magnitude);
}

float sf_atan2(float y, float x)
{
    if (SF_RARELY(sf_magnitude(y) > SF_INFINITY_BITS || sf_magnitude(x) > SF_INFINITY_BITS)) {
        return sf_nan();
    }
    return direction(widen_any(sf_magnitude(y), -1000), widen_any(sf_magnitude(x), -500),
                     sf_sign(y), sf_sign(x));
}

float sf_atan(float x)
{
    return sf_atan2(x, 1.0f);
}

/* The angle whose sine or cosine is x, as the direction of a unit vector. */
static SF_APART float arc(float x, int of_cosine)
{
    const uint32_t magnitude = sf_magnitude(x);
    if (SF_RARELY(magnitude > SF_INFINITY_BITS)) {
        return sf_nan();
    }
    const sf_wide_t side = widen_any(magnitude, -500);
    sf_wide_t other = sf_wide_power_of_two(-500);
    if (magnitude < SF_ONE_BITS) {
        const uint32_t fixed = sf_wide_fixed(side, 31);
        const sf_wide_t sum = {SF_SIGN_BIT + fixed, 127};
        other = sf_wide_sqrt(sf_wide_mul(sf_normalise(SF_SIGN_BIT - fixed, 127), sum));
    }
    return of_cosine ? direction(other, side, 0, sf_sign(x))
                     : direction(side, other, sf_sign(x), 0);
}

float sf_asin(float x)
{
    return arc(x, 0);
}

float sf_acos(float x)
{
    return arc(x, 1);
}
