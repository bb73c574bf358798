#include "sf_fused.h"

#include "sf_integer.h"

/* Exponents so far out that a product with 0 never leads a sum, and one with a NaN always does. */
#define ZERO_EXPONENT (-0x400)
#define NAN_EXPONENT 0x10000

SF_INLINE uint64_t join(int32_t mantissa, int32_t exponent)
{
    return (uint32_t)mantissa | (uint64_t)(uint32_t)exponent << 32;
}

SF_INLINE int32_t with_sign(uint32_t size, uint32_t sign)
{
    return (int32_t)sign < 0 ? -(int32_t)size : (int32_t)size;
}

SF_INLINE uint32_t size_of(int32_t x)
{
    return (uint32_t)(x < 0 ? -x : x);
}

/* x / 2^(shift + 1), rounded to nearest. */
SF_INLINE int32_t shift_rounding(int32_t x, uint32_t shift)
{
    return ((x >> shift) + 1) >> 1;
}

/* x / 2^shift, made odd if it is inexact, so that a later rounding sees that it was. */
SF_INLINE int32_t shift_to_odd(int32_t x, int32_t shift)
{
    if (shift > 31) {
        shift = 31;
    }
    const int32_t kept = x >> shift;
    return kept | ((uint32_t)kept << shift != (uint32_t)x);
}

uint64_t sf_fused_split(float x)
{
    const uint32_t bits = sf_to_bits(x);
    const uint32_t exponent = bits << 1 >> 24;
    if (SF_RARELY(((exponent + 1) & 0xFE) == 0)) {
        if (exponent || bits << 1 == 0) {
            return join(0, exponent ? NAN_EXPONENT : ZERO_EXPONENT);
        }
        const sf_wide_t wide = sf_normalise(bits << 8, 1);
        return join(with_sign(wide.mantissa >> 1, bits), wide.exponent);
    }
    return join(with_sign(((bits << 8) | SF_SIGN_BIT) >> 1, bits), (int32_t)exponent);
}

uint64_t sf_fused_gather(int32_t mantissa, int32_t exponent, int32_t product,
                         int32_t product_exponent)
{
    const int32_t below = exponent - product_exponent;
    if (below >= 0) {
        return join(SF_RARELY(below >> 5) ? mantissa : mantissa + (((product >> below) + 2) >> 2),
                    exponent);
    }
    const uint32_t shift = (uint32_t)~below;
    product = (product + 2) >> 2;
    return join(SF_RARELY(shift >> 5) ? product : product + shift_rounding(mantissa, shift),
                product_exponent);
}

uint64_t sf_fused_shorten(int32_t mantissa, int32_t exponent)
{
    const uint32_t excess = 8u - sf_byte_zeros[size_of(mantissa) >> 28];
    return join(excess ? shift_rounding(mantissa, excess - 1) : mantissa,
                exponent + (int32_t)excess);
}

static SF_APART float pack_general(int32_t mantissa, int32_t exponent)
{
    if (exponent > NAN_EXPONENT / 2) {
        return sf_nan();
    }
    if (mantissa == 0) {
        return 0.0f;
    }
    const sf_wide_t wide = sf_normalise(size_of(mantissa), exponent - 122);
    return sf_round_inline(wide.mantissa, wide.exponent, (uint32_t)mantissa & SF_SIGN_BIT);
}

SF_INLINE float pack(int32_t mantissa, int32_t exponent)
{
    const uint32_t size = size_of(mantissa);
    const uint32_t zeros = sf_byte_zeros[size >> 23];
    const uint32_t field = (uint32_t)exponent - 124 - zeros;
    if (SF_RARELY(size >> 23 == 0) || SF_RARELY(field > 253)) {
        return pack_general(mantissa, exponent);
    }
    const uint32_t aligned = size << zeros;
    const uint32_t rounded = (aligned + 0x3F + ((aligned >> 7) & 1)) >> 7;
    return sf_from_bits(((uint32_t)mantissa & SF_SIGN_BIT) + (field << 23) + rounded);
}

float sf_fused_pack(int32_t mantissa, int32_t exponent)
{
    return pack(mantissa, exponent);
}

/* Adds `term` * 2^(exponent + above - 280) on the coarser of the two grids. */
SF_INLINE float pack_both(int32_t mantissa, int32_t exponent, int32_t term, int32_t above)
{
    if (above < 0) {
        return pack(mantissa + shift_to_odd(term, -above), exponent);
    }
    return pack(term + shift_to_odd(mantissa, above), exponent + above);
}

/* For a sum of 0, or an addend that is 0, subnormal or not finite. */
static SF_APART float pack_with_general(int32_t mantissa, int32_t exponent, float addend)
{
    if (mantissa == 0 || !sf_isfinite(addend)) {
        return exponent > NAN_EXPONENT / 2 ? sf_nan() : addend;
    }
    const int32_t term = with_sign(sf_magnitude(addend) << 4, sf_to_bits(addend));
    return pack_both(mantissa, exponent, term, 127 - exponent);
}

float sf_fused_pack_with(int32_t mantissa, int32_t exponent, float addend)
{
    const uint32_t bits = sf_to_bits(addend);
    const uint32_t field = bits << 1 >> 24;
    if (SF_RARELY(((field + 1) & 0xFE) == 0) || SF_RARELY(mantissa == 0)) {
        return pack_with_general(mantissa, exponent, addend);
    }
    const int32_t shift = (int32_t)field + 130 - exponent;
    if ((uint32_t)(shift - 4) < 28) {
        /* A correction that stays within the addend's power of two is added to its bits. */
        const int32_t correction = (int32_t)bits < 0 ? -mantissa : mantissa;
        const uint32_t sum = bits + (uint32_t)(correction >> shift);
        if ((sum ^ bits) >> 23 == 0) {
            const uint32_t rest = (uint32_t)correction << (-shift & 31);
            return sf_from_bits(SF_RARELY(rest == SF_SIGN_BIT) ? (sum + 1) & ~1u
                                                               : sum + (rest >> 31));
        }
    }
    return pack_both(mantissa, exponent, with_sign(((bits << 8) | SF_SIGN_BIT) >> 4, bits),
                     shift - 4);
}
