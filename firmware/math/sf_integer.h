/* Integer steps that the soft-float and the elementary functions share. Not for blocks.
 *
 * Nothing in this folder loops, jumps through a table or calls through a pointer, so the longest
 * path through the machine code bounds its time. Signed shifts are taken to be arithmetic.
 */
#ifndef SF_INTEGER_H
#define SF_INTEGER_H

#include "sf_math.h"

#ifdef __GNUC__
#define SF_RARELY(condition) (__builtin_expect(!!(condition), 0) != 0)
/* Keeps the work on a value from being moved out of a rare branch, or rewritten at greater length.
 */
#define SF_PIN(value) __asm__ volatile("" : "+r"(value))
#else
#define SF_RARELY(condition) (condition)
#define SF_PIN(value) (void)(value)
#endif

#define SF_ONE_BITS 0x3F800000u
#define SF_HIDDEN_BIT 0x00800000u

/* A positive number: mantissa * 2^(exponent - 158). The exponent is biased as a float's is. */
typedef struct {
    uint32_t mantissa;
    int32_t exponent;
} sf_wide_t;

SF_INLINE uint32_t sf_magnitude(float x)
{
    return sf_to_bits(x) & ~SF_SIGN_BIT;
}

SF_INLINE uint32_t sf_sign(float x)
{
    return sf_to_bits(x) & SF_SIGN_BIT;
}

SF_INLINE float sf_nan(void)
{
    return sf_from_bits(SF_NAN_BITS);
}

/* The high word of a product. */
SF_INLINE uint32_t sf_high(uint32_t a, uint32_t b)
{
    return (uint32_t)(((uint64_t)a * b) >> 32);
}

SF_INLINE int32_t sf_high_signed(int32_t a, int32_t b)
{
    return (int32_t)(((int64_t)a * b) >> 32);
}

extern const uint8_t sf_byte_zeros[256];

/* The zeros above the highest set bit; 32 for 0. RV32IMC has no instruction for it. */
SF_INLINE uint32_t sf_leading_zeros(uint32_t x)
{
    uint32_t zeros = 0;
    if (x >> 16 == 0) {
        x <<= 16;
        zeros = 16;
    }
    if (x >> 24 == 0) {
        x <<= 8;
        zeros += 8;
    }
    return zeros + sf_byte_zeros[x >> 24];
}

/* Shifts a mantissa that is not 0 until its top bit is set. */
SF_INLINE sf_wide_t sf_normalise(uint32_t mantissa, int32_t exponent)
{
    const uint32_t zeros = sf_leading_zeros(mantissa);
    const sf_wide_t wide = {mantissa << zeros, exponent - (int32_t)zeros};
    return wide;
}

/* The magnitude of a finite float that is not 0, normalised. */
SF_INLINE sf_wide_t sf_widen(uint32_t magnitude)
{
    if (SF_RARELY(magnitude >> 23 == 0)) {
        return sf_normalise(magnitude << 8, 1);
    }
    const sf_wide_t wide = {(magnitude << 8) | SF_SIGN_BIT, (int32_t)(magnitude >> 23)};
    return wide;
}

/* The nearest float to a normalised wide number, ties to even, with the sign bit given. */
SF_INLINE float sf_round_inline(uint32_t mantissa, int32_t exponent, uint32_t sign)
{
    uint32_t kept = mantissa >> 8;
    uint32_t rest = mantissa << 24;
    if (SF_RARELY(exponent <= 0)) {
        if (exponent < -23) {
            return sf_from_bits(sign);
        }
        kept = kept >> (1 - exponent);
        rest = mantissa << (23 + exponent);
    } else if (SF_RARELY(exponent > 254)) {
        return sf_from_bits(sign | SF_INFINITY_BITS);
    } else {
        sign += (uint32_t)(exponent - 1) << 23;
    }
    return sf_from_bits(sign + kept + ((rest | (kept & 1)) > SF_SIGN_BIT));
}

SF_PURE float sf_round(uint32_t mantissa, int32_t exponent, uint32_t sign);

/* 2^63 / x for a normalised x: never above it, and less than 12 below. */
SF_INLINE uint32_t sf_reciprocal(uint32_t x)
{
    const uint32_t guess = (0xFFFFFFFFu / ((x >> 16) + 1)) << 15;
    return guess + sf_high(guess, ~sf_high(x, guess) << 1);
}

extern const uint8_t sf_root_guesses[192];

/* 2^15 sqrt(x) for x >= 2^30, within 8: two Newton steps on the reciprocal root. */
SF_INLINE uint32_t sf_root(uint32_t x)
{
    const uint32_t three = 3u << 30;
    uint32_t inverse = SF_SIGN_BIT | (uint32_t)sf_root_guesses[(x >> 24) - 64] << 23;
    inverse = sf_high(inverse, three - sf_high(sf_high(x, inverse), inverse)) << 1;
    const uint32_t root = sf_high(x, inverse);
    return sf_high(root, three - sf_high(root, inverse)) << 1;
}

#endif
