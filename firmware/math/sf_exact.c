/* Operations with one right answer that C leaves to libm, or leaves undefined. */
#include "sf_integer.h"

int32_t sf_to_int(float x)
{
    const uint32_t magnitude = sf_magnitude(x);
    if (magnitude < SF_ONE_BITS || magnitude > SF_INFINITY_BITS) {
        return 0;
    }
    if (magnitude >> 23 >= 158) {
        return sf_sign(x) ? INT32_MIN : INT32_MAX;
    }
    const int32_t whole = (int32_t)(((magnitude << 8) | SF_SIGN_BIT) >> (158 - (magnitude >> 23)));
    return sf_sign(x) ? -whole : whole;
}

SF_INLINE int either_is_nan(float a, float b)
{
    return sf_to_bits(a) << 1 > SF_INFINITY_BITS << 1 || sf_to_bits(b) << 1 > SF_INFINITY_BITS << 1;
}

SF_INLINE int precedes(float a, float b)
{
    const int32_t x = (int32_t)sf_to_bits(a);
    const int32_t y = (int32_t)sf_to_bits(b);
    return (x & y) < 0 ? y < x : x < y;
}

float sf_min(float a, float b)
{
    if (SF_RARELY(either_is_nan(a, b))) {
        return sf_nan();
    }
    return precedes(a, b) ? a : b;
}

float sf_max(float a, float b)
{
    if (SF_RARELY(either_is_nan(a, b))) {
        return sf_nan();
    }
    return precedes(a, b) ? b : a;
}

float sf_floor(float x)
{
    const uint32_t bits = sf_to_bits(x);
    const uint32_t exponent = sf_magnitude(x) >> 23;
    if (exponent >= 150) {
        return x;
    }
    if (exponent < 127) {
        return bits > SF_SIGN_BIT ? -1.0f : sf_from_bits(sf_sign(x));
    }
    const uint32_t fraction = (SF_HIDDEN_BIT - 1) >> (exponent - 127);
    return sf_from_bits((sf_sign(x) ? bits + fraction : bits) & ~fraction);
}

float sf_ceil(float x)
{
    return sf_neg(sf_floor(sf_neg(x)));
}

/* a b modulo a 24-bit modulus, for a and b under 2^24 whose product is under 2^24 moduli. */
SF_INLINE uint32_t multiply_modulo(uint32_t a, uint32_t b, uint32_t modulus, uint32_t reciprocal)
{
    const uint32_t quotient = sf_high(sf_high(a << 8, b << 8), reciprocal) >> 7;
    const uint32_t rest = a * b - quotient * modulus;
    return rest >= modulus ? rest - modulus : rest;
}

SF_INLINE uint32_t square_and_shift(uint32_t x, uint32_t bit, uint32_t modulus, uint32_t reciprocal)
{
    const uint32_t rest = multiply_modulo(x, x, modulus, reciprocal) << (bit & 1);
    return rest >= modulus ? rest - modulus : rest;
}

/* x 2^shift modulo a 24-bit modulus. The power comes from squaring, so there is no loop. */
SF_INLINE uint32_t shift_modulo(uint32_t x, uint32_t shift, uint32_t modulus)
{
    if (shift <= 8) {
        return (x << shift) % modulus;
    }
    const uint32_t reciprocal = sf_reciprocal(modulus << 8);
    uint32_t power = 1u << (shift >> 4);
    power = square_and_shift(power, shift >> 3, modulus, reciprocal);
    power = square_and_shift(power, shift >> 2, modulus, reciprocal);
    power = square_and_shift(power, shift >> 1, modulus, reciprocal);
    power = square_and_shift(power, shift, modulus, reciprocal);
    return multiply_modulo(x, power, modulus, reciprocal);
}

float sf_mod(float a, float b)
{
    const uint32_t top = sf_magnitude(a);
    const uint32_t bottom = sf_magnitude(b);
    if (SF_RARELY(top >= SF_INFINITY_BITS || bottom - 1 >= SF_INFINITY_BITS)) {
        return sf_nan();
    }
    const uint32_t signs_differ = sf_sign(a) ^ sf_sign(b);
    if (top == 0) {
        return sf_from_bits(sf_sign(b));
    }
    if (top < bottom) {
        return signs_differ ? sf_add(a, b) : a;
    }
    const sf_wide_t x = sf_widen(top);
    const sf_wide_t y = sf_widen(bottom);
    const uint32_t modulus = y.mantissa >> 8;
    const uint32_t rest =
        shift_modulo(x.mantissa >> 8, (uint32_t)(x.exponent - y.exponent), modulus);
    if (rest == 0) {
        return sf_from_bits(sf_sign(b));
    }
    const sf_wide_t result = sf_normalise((signs_differ ? modulus - rest : rest) << 8, y.exponent);
    return sf_round(result.mantissa, result.exponent, sf_sign(b));
}
