/* Exponentials, logarithms, powers and the hyperbolic functions, all by way of base 2. */
#include "sf_wide.h"

#define LOG2_E 0xB8AA3B29u     /* Q31 */
#define LOG2_E_LOW 0x5C17F0BCu /* its next 32 bits */
#define LN_2 0xB17217F8u       /* Q32 */
#define SQRT_2 0xB504F333u     /* Q31 */
#define ONE sf_wide_power_of_two(0)
#define TWO sf_wide_power_of_two(1)

/* (2^f - 1) / f in Q31, for f from 0 to 1 in Q32. */
static uint32_t exp2_slope(uint32_t f)
{
    uint32_t p = 0x0004CB2Bu + sf_high(f, 0x0000AD5Du);
    p = 0x002BDDBEu + sf_high(f, p);
    p = 0x013B1B1Fu + sf_high(f, p);
    p = 0x071AC4C6u + sf_high(f, p);
    p = 0x1EBFBDD8u + sf_high(f, p);
    return 0x58B90BFCu + sf_high(f, p);
}

/* 2^t, where |t| is a 64-bit mantissa times 2^(exponent - 190), with its sign bit apart. */
SF_INLINE sf_wide_t exp2_wide(uint64_t mantissa, int32_t exponent, uint32_t sign)
{
    const sf_wide_t top = {(uint32_t)(mantissa >> 32), exponent};
    uint32_t whole = 0;
    uint32_t fraction = 0;
    if (exponent <= 126) {
        fraction = sf_wide_fixed(top, 32);
    } else if (exponent < 140) {
        whole = top.mantissa >> (158 - exponent);
        fraction = (top.mantissa << (exponent - 126)) | ((uint32_t)mantissa >> (158 - exponent));
    } else {
        whole = 4096;
    }
    if (sign) {
        whole = 0 - whole - (fraction != 0);
        fraction = 0 - fraction;
    }
    const sf_wide_t result = {SF_SIGN_BIT + sf_high(fraction, exp2_slope(fraction)),
                              127 + (int32_t)whole};
    return result;
}

static sf_wide_t exp_wide(sf_wide_t x, uint32_t sign)
{
    const uint64_t product = (uint64_t)x.mantissa * LOG2_E + sf_high(x.mantissa, LOG2_E_LOW);
    return exp2_wide(product, x.exponent + 1, sign);
}

static sf_wide_t expm1_wide(sf_wide_t x)
{
    const sf_wide_t log2_e = {LOG2_E, 127};
    const sf_wide_t t = sf_wide_mul(x, log2_e);
    if (t.exponent > 126) {
        return sf_wide_sub(exp_wide(x, 0), ONE);
    }
    return sf_wide_mul(t, sf_wide_lift(exp2_slope(sf_wide_fixed(t, 32)), 127));
}

/* log2(1 + f) / f in Q31, for 1 + f from 1/sqrt(2) to sqrt(2), f in Q32. */
static uint32_t log2_slope(int32_t f)
{
    int32_t p = 0x13D1EC94 + sf_high_signed(f, -0x0B0C637D);
    p = -0x14183CBB + sf_high_signed(f, p);
    p = 0x145A4501 + sf_high_signed(f, p);
    p = -0x16EAFD04 + sf_high_signed(f, p);
    p = 0x1A615A59 + sf_high_signed(f, p);
    p = -0x1EC8D77C + sf_high_signed(f, p);
    p = 0x24EEE66F + sf_high_signed(f, p);
    p = -0x2E2A86BC + sf_high_signed(f, p);
    p = 0x3D8E1380 + sf_high_signed(f, p);
    p = -0x5C551D9F + sf_high_signed(f, p);
    return LOG2_E + (uint32_t)sf_high_signed(f, p);
}

/* |log2 x|, for an x that is not 1. */
static sf_wide_t log2_wide(sf_wide_t x)
{
    const int above = x.mantissa > SQRT_2;
    const int32_t whole = x.exponent - 127 + above;
    const int32_t f = (int32_t)(above ? x.mantissa : x.mantissa << 1);
    const uint32_t size = f < 0 ? 0 - (uint32_t)f : (uint32_t)f;
    const sf_wide_t slope = {log2_slope(f), 127};
    if (whole == 0) {
        return sf_wide_mul(sf_normalise(size, 126), slope);
    }
    /* The whole part and a Q32 fraction, both of the magnitude. */
    uint32_t high = (uint32_t)(whole < 0 ? -whole : whole);
    uint32_t low = (uint32_t)(((uint64_t)size * slope.mantissa) >> 31);
    if ((whole ^ f) < 0 && low) {
        high--;
        low = 0 - low;
    }
    if (high == 0) {
        return sf_wide_lift(low, 126);
    }
    sf_wide_t result = sf_normalise(high, 158);
    result.mantissa |= low >> (result.exponent - 126);
    return result;
}

SF_INLINE sf_wide_t natural(sf_wide_t binary_logarithm)
{
    const sf_wide_t ln_2 = {LN_2, 126};
    return sf_wide_mul(binary_logarithm, ln_2);
}

/* |log(1 + x)|, or |log(1 - x)| with a sign bit. */
static sf_wide_t log1p_wide(sf_wide_t x, uint32_t sign)
{
    if (x.exponent >= 125) {
        return natural(log2_wide(sign ? sf_wide_sub(ONE, x) : sf_wide_add(ONE, x)));
    }
    const int32_t f = (int32_t)sf_wide_fixed(x, 32);
    const sf_wide_t slope = {log2_slope(sign ? -f : f), 127};
    return natural(sf_wide_mul(x, slope));
}

/* Infinity needs no test below: it widens to 2^128, which overflows or underflows as it should. */
SF_INLINE int zero_or_nan(float x)
{
    return SF_RARELY(sf_magnitude(x) - 1 >= SF_INFINITY_BITS);
}

SF_INLINE sf_wide_t widen(float x)
{
    return sf_widen(sf_magnitude(x));
}

float sf_exp(float x)
{
    if (zero_or_nan(x)) {
        return sf_magnitude(x) ? x : 1.0f;
    }
    return sf_wide_round(exp_wide(widen(x), sf_sign(x)), 0);
}

float sf_expm1(float x)
{
    if (zero_or_nan(x)) {
        return x;
    }
    const sf_wide_t e = expm1_wide(widen(x));
    return sf_wide_round(sf_sign(x) ? sf_wide_div(e, sf_wide_add(e, ONE)) : e, sf_sign(x));
}

float sf_sinh(float x)
{
    if (zero_or_nan(x)) {
        return x;
    }
    const sf_wide_t e = expm1_wide(widen(x));
    const sf_wide_t twice = sf_wide_add(e, sf_wide_div(e, sf_wide_add(e, ONE)));
    return sf_wide_round(sf_wide_scale(twice, -1), sf_sign(x));
}

float sf_cosh(float x)
{
    if (zero_or_nan(x)) {
        return sf_magnitude(x) ? x : 1.0f;
    }
    const sf_wide_t e = exp_wide(widen(x), 0);
    return sf_wide_round(sf_wide_scale(sf_wide_add(e, sf_wide_div(ONE, e)), -1), 0);
}

float sf_tanh(float x)
{
    if (zero_or_nan(x)) {
        return x;
    }
    const sf_wide_t e = expm1_wide(sf_wide_scale(widen(x), 1));
    return sf_wide_round(sf_wide_div(e, sf_wide_add(e, TWO)), sf_sign(x));
}

float sf_log(float x)
{
    const uint32_t bits = sf_to_bits(x);
    if (SF_RARELY(bits - 1 >= SF_INFINITY_BITS - 1)) {
        return bits << 1 == 0 ? sf_from_bits(SF_SIGN_BIT | SF_INFINITY_BITS)
               : sf_sign(x)   ? sf_nan()
                              : x;
    }
    if (SF_RARELY(bits == SF_ONE_BITS)) {
        return 0.0f;
    }
    return sf_wide_round(natural(log2_wide(widen(x))), bits < SF_ONE_BITS ? SF_SIGN_BIT : 0);
}

float sf_log1p(float x)
{
    if (zero_or_nan(x) || sf_to_bits(x) == SF_INFINITY_BITS) {
        return x;
    }
    if (SF_RARELY(sf_to_bits(x) >= (SF_SIGN_BIT | SF_ONE_BITS))) {
        return sf_magnitude(x) == SF_ONE_BITS ? sf_from_bits(SF_SIGN_BIT | SF_INFINITY_BITS)
                                              : sf_nan();
    }
    return sf_wide_round(log1p_wide(widen(x), sf_sign(x)), sf_sign(x));
}

float sf_asinh(float x)
{
    if (zero_or_nan(x) || !sf_isfinite(x)) {
        return x;
    }
    const sf_wide_t size = widen(x);
    const sf_wide_t square = sf_wide_mul(size, size);
    const sf_wide_t root = sf_wide_sqrt(sf_wide_add(square, ONE));
    const sf_wide_t excess = sf_wide_add(size, sf_wide_div(square, sf_wide_add(root, ONE)));
    return sf_wide_round(log1p_wide(excess, 0), sf_sign(x));
}

float sf_acosh(float x)
{
    const uint32_t bits = sf_to_bits(x);
    if (SF_RARELY(bits <= SF_ONE_BITS || bits >= SF_INFINITY_BITS)) {
        return bits == SF_ONE_BITS ? 0.0f : bits == SF_INFINITY_BITS ? x : sf_nan();
    }
    const sf_wide_t t = sf_wide_sub(widen(x), ONE);
    const sf_wide_t excess = sf_wide_add(t, sf_wide_sqrt(sf_wide_mul(t, sf_wide_add(t, TWO))));
    return sf_wide_round(log1p_wide(excess, 0), 0);
}

float sf_atanh(float x)
{
    if (zero_or_nan(x)) {
        return x;
    }
    if (SF_RARELY(sf_magnitude(x) >= SF_ONE_BITS)) {
        return sf_from_bits(sf_magnitude(x) == SF_ONE_BITS ? sf_sign(x) | SF_INFINITY_BITS
                                                           : SF_NAN_BITS);
    }
    const sf_wide_t size = widen(x);
    const sf_wide_t excess = sf_wide_div(sf_wide_scale(size, 1), sf_wide_sub(ONE, size));
    return sf_wide_round(sf_wide_scale(log1p_wide(excess, 0), -1), sf_sign(x));
}

/* The special cases are C99's. */
float sf_pow(float x, float y)
{
    const uint32_t base = sf_magnitude(x);
    const uint32_t power = sf_magnitude(y);
    if (SF_RARELY(power == 0 || sf_to_bits(x) == SF_ONE_BITS)) {
        return 1.0f;
    }
    if (SF_RARELY(base > SF_INFINITY_BITS || power > SF_INFINITY_BITS)) {
        return sf_nan();
    }
    const int special = base == 0 || base == SF_INFINITY_BITS;
    const sf_wide_t factor = widen(y);
    uint32_t sign = 0;
    if (sf_sign(x) && factor.exponent <= 150) {
        /* The units bit of y on top, and its fraction below. */
        const uint32_t units =
            factor.exponent < 127 ? 1 : factor.mantissa << (factor.exponent - 127);
        if (units << 1 == 0) {
            sign = units;
        } else if (!special) {
            return sf_nan();
        }
    }
    const uint32_t shrinks = sf_sign(y) ^ (base < SF_ONE_BITS ? SF_SIGN_BIT : 0);
    if (SF_RARELY(special)) {
        return sf_from_bits(shrinks ? sign : sign | SF_INFINITY_BITS);
    }
    if (SF_RARELY(base == SF_ONE_BITS)) {
        return sf_from_bits(sign | SF_ONE_BITS);
    }
    const sf_wide_t logarithm = log2_wide(widen(x));
    const uint64_t product = (uint64_t)logarithm.mantissa * factor.mantissa;
    return sf_wide_round(exp2_wide(product, logarithm.exponent + factor.exponent - 126, shrinks),
                         sign);
}
