/* IEEE 754 binary32 in integers: round to nearest even, subnormals included, no flags.
 *
 * Each operation has a short path for operands of ordinary size, which works on the packed bits,
 * and a general one for zeros, very small and very large numbers, infinities and NaNs.
 */
#include "sf_integer.h"

#define HALF SF_SIGN_BIT /* half a unit in the last place, in a word of shifted-out bits */

/* `large` has the greater magnitude; the other operand's bits are `large ^ signs_differ`. */
static SF_APART float add_general(uint32_t large, uint32_t signs_differ)
{
    const uint32_t small = (large ^ signs_differ) << 1;
    const uint32_t sign = large & SF_SIGN_BIT;
    uint32_t exponent = (large << 1) >> 24;
    if (small == 0) {
        return sf_from_bits(large << 1 ? large : large & ~signs_differ);
    }
    if (exponent == 255) {
        const int cancels = small == large << 1 && signs_differ >> 31;
        return sf_from_bits(cancels ? SF_NAN_BITS : large);
    }
    if (exponent <= 1) {
        /* Both are on the grid of the subnormals, where sums are exact. */
        const uint32_t sum = signs_differ >> 31 ? large - (small >> 1) : large + (small >> 1);
        if (sum << 1 <= SF_HIDDEN_BIT << 2) {
            return sf_from_bits(sum << 1 ? sum : 0);
        }
        return sf_from_bits(sign + SF_HIDDEN_BIT + (((sum - sign) + ((sum >> 1) & 1)) >> 1));
    }
    uint32_t distance = exponent - (small >> 24);
    uint32_t addend = small << 7;
    if (small >> 24) {
        addend |= SF_SIGN_BIT;
    } else {
        distance--;
    }
    if (distance > 25) {
        return sf_from_bits(large);
    }
    addend = (addend >> 1 >> distance) | (addend << (31 - distance) != 0);
    uint32_t sum = ((large << 8) | SF_SIGN_BIT) >> 1;
    sum = signs_differ >> 31 ? sum - addend : sum + addend;
    if (sum == 0) {
        return 0.0f;
    }
    const sf_wide_t wide = sf_normalise(sum, (int32_t)exponent + 1);
    return sf_round_inline(wide.mantissa, wide.exponent, sign);
}

/* a + b, or a - b if `flip` is the sign bit. */
SF_INLINE float add(uint32_t a, uint32_t b, uint32_t flip)
{
    const uint32_t signs = a ^ b;
    uint32_t large = a;
    uint32_t exponent = a << 1;
    uint32_t small = b << 1;
    if (SF_RARELY(exponent < small)) {
        small = exponent;
        large = b ^ flip;
        SF_PIN(large);
        exponent = large << 1;
    }
    /* With the smaller exponent in 40..231 and the larger within 23 of it, nothing overflows or
     * underflows. `overlap` is how many of the smaller one's bits reach the larger one's. */
    const uint32_t reach = (small >> 24) + 24;
    if (SF_RARELY((reach & 0xC0) == 0)) {
        return add_general(large, signs ^ flip);
    }
    const int32_t overlap = (int32_t)(reach - (exponent >> 24));
    if (SF_RARELY(overlap <= 0)) {
        return overlap < -1 ? sf_from_bits(large) : add_general(large, signs ^ flip);
    }
    uint32_t half = HALF;
    SF_PIN(half);
    const uint32_t mantissa = (small << 7) | half;
    const uint32_t units = mantissa >> (-overlap & 31);
    uint32_t rest = mantissa << overlap;

    if (flip ? (int32_t)signs < 0 : (int32_t)signs >= 0) {
        const uint32_t sum = large + units;
        if ((sum ^ large) >> 23 == 0) {
            if (rest != half) {
                SF_PIN(rest);
                return sf_from_bits(sum + (rest >> 31));
            }
            return sf_from_bits((sum + 1) & ~1u);
        }
        /* Past the next power of two, units are twice as large. */
        const uint32_t power = ((large >> 23) + 1) << 23;
        uint32_t rounded = power + ((sum - power + 1) >> 1);
        if (rest == 0) {
            SF_PIN(rounded);
            rounded &= ~(sum & 1);
        }
        return sf_from_bits(rounded);
    }

    uint32_t difference = large - units;
    SF_PIN(difference);
    if (((difference - 1) ^ large) >> 23) {
        /* Below the power of two, units are half as large. */
        uint32_t power = large >> 23;
        SF_PIN(power);
        power <<= 23;
        const uint32_t deficit = 2 * (power - difference) + (rest >> 31);
        if (deficit >> 23) {
            /* Two or more bits cancel only when the exponents are close, and then it is exact. */
            const uint32_t left = 0 - (deficit << 8);
            uint32_t zeros = sf_byte_zeros[left >> 24];
            if (SF_RARELY(left >> 24 == 0)) {
                if (left == 0) {
                    return 0.0f;
                }
                zeros =
                    left >> 16 ? 8u + sf_byte_zeros[left >> 16] : 16u + sf_byte_zeros[left >> 8];
            }
            return sf_from_bits(power - ((zeros + 2) << 23) + (left << zeros >> 8));
        }
        difference = power - deficit;
        rest <<= 1;
    }
    if (rest != half) {
        SF_PIN(rest);
        return sf_from_bits(difference - (rest >> 31));
    }
    return sf_from_bits(difference & ~1u);
}

float sf_soft_add(float a, float b)
{
    return add(sf_to_bits(a), sf_to_bits(b), 0);
}

float sf_soft_sub(float a, float b)
{
    return add(sf_to_bits(a), sf_to_bits(b), SF_SIGN_BIT);
}

/* Whether two exponents, each plus 64 and in the low byte, are those of numbers from 2^-63 to 2^65
 * whose product is normal: both bytes have their top bit set, and not both are 254 or more. */
SF_INLINE int ordinary(uint32_t a, uint32_t b)
{
    return (int32_t)((a & b) << 24) <= -0x03000000;
}

static SF_APART float mul_general(float a, float b)
{
    const uint32_t sign = sf_sign(a) ^ sf_sign(b);
    uint32_t large = sf_magnitude(a);
    uint32_t small = sf_magnitude(b);
    if (large < small) {
        large = small;
        small = sf_magnitude(a);
    }
    if (large >= SF_INFINITY_BITS) {
        return sf_from_bits(small ? sign | large : SF_NAN_BITS);
    }
    if (small == 0 || large >> 23 == 0) {
        return sf_from_bits(sign);
    }
    const sf_wide_t wide = sf_widen(small);
    const uint64_t product = (uint64_t)wide.mantissa * ((large << 8) | SF_SIGN_BIT);
    uint32_t mantissa = (uint32_t)(product >> 32) | ((uint32_t)product != 0);
    int32_t exponent = wide.exponent + (int32_t)(large >> 23) - 126;
    if (mantissa >> 31 == 0) {
        mantissa <<= 1;
        exponent--;
    }
    return sf_round_inline(mantissa, exponent, sign);
}

/* Whether the low word of a product is 0, so that what looks like a tie in the high word is one. */
SF_INLINE uint32_t exact(uint32_t x, uint32_t y)
{
    SF_PIN(x);
    return x * y == 0;
}

float sf_soft_mul(float a, float b)
{
    /* The sum of these two is the product's sign and exponent, less the one that the hidden bit
     * will add. The 256 undoes the carry out of the exponent. */
    const uint32_t head_a = (sf_to_bits(a) >> 23) + 64;
    const uint32_t head_b = (sf_to_bits(b) >> 23) + 64 + 256;
    if (SF_RARELY(!ordinary(head_a, head_b))) {
        return mul_general(a, b);
    }
    const uint32_t x = (sf_to_bits(a) << 8) | SF_SIGN_BIT;
    const uint32_t y = (sf_to_bits(b) << 8) | SF_SIGN_BIT;
    uint32_t head = head_a + head_b;
    uint32_t product = sf_high(x, y);
    if (product >> 31) {
        head++;
        product += 0x80;
        if (SF_RARELY((product & 0xFF) == 0)) {
            product -= exact(x, y) & product >> 8;
        }
        return sf_from_bits((head << 23) + (product >> 8));
    }
    product += 0x40;
    if (SF_RARELY((product & 0x7F) == 0)) {
        product -= exact(x, y) & product >> 7;
    }
    return sf_from_bits((head << 23) + (product >> 7));
}

float sf_soft_scale(float x, float power_of_two)
{
    /* The exponent's top two bits differ from 2^-63 up to 2^65. */
    const uint32_t bits = sf_to_bits(x);
    if (SF_RARELY((int32_t)((bits << 1) ^ (bits << 2)) >= 0)) {
        return mul_general(x, power_of_two);
    }
    return sf_from_bits(bits + sf_to_bits(power_of_two) - SF_ONE_BITS);
}

static SF_APART float div_general(float a, float b)
{
    const uint32_t sign = sf_sign(a) ^ sf_sign(b);
    const uint32_t top = sf_magnitude(a);
    const uint32_t bottom = sf_magnitude(b);
    if (top - 1 >= SF_INFINITY_BITS - 1 || bottom - 1 >= SF_INFINITY_BITS - 1) {
        if (top == bottom || top > SF_INFINITY_BITS || bottom > SF_INFINITY_BITS) {
            return sf_nan();
        }
        return sf_from_bits(top > bottom ? sign | SF_INFINITY_BITS : sign);
    }
    sf_wide_t x = sf_widen(top);
    const sf_wide_t y = sf_widen(bottom);
    if (x.mantissa >= y.mantissa) {
        x.mantissa >>= 1;
        x.exponent++;
    }
    /* 25 bits, or one too many, which the remainder then shows. Its sign and whether it is zero
     * go below them. */
    const uint32_t quotient = (sf_high(x.mantissa, sf_reciprocal(y.mantissa)) + 16) >> 6;
    const int32_t remainder = (int32_t)((x.mantissa << 17) - quotient * (y.mantissa >> 8));
    const uint32_t mantissa = (quotient << 7) + (remainder > 0) - (remainder < 0);
    return sf_round_inline(mantissa, x.exponent - y.exponent + 126, sign);
}

float sf_soft_div(float a, float b)
{
    /* As for a product, with the divisor's exponent negated. */
    const uint32_t head_a = (sf_to_bits(a) >> 23) + 64;
    const uint32_t head_b = 61 - (sf_to_bits(b) >> 23);
    if (SF_RARELY(!ordinary(head_a, head_b))) {
        return div_general(a, b);
    }
    uint32_t x = (sf_to_bits(a) << 8) | SF_SIGN_BIT;
    const uint32_t y = (sf_to_bits(b) << 8) | SF_SIGN_BIT;
    uint32_t head = head_a + head_b;
    if (x >= y) {
        x >>= 1;
        head++;
    }
    /* A normal quotient is never a tie, and an estimate that is one short rounds up. */
    const uint32_t quotient = sf_high(x, sf_reciprocal(y)) >> 7;
    const uint32_t remainder = (x << 16) - quotient * (y >> 8);
    return sf_from_bits((head << 23) + quotient + (remainder > y >> 9));
}

float sf_soft_sqrt(float x)
{
    const uint32_t bits = sf_to_bits(x);
    if (SF_RARELY(bits - 1 >= SF_INFINITY_BITS - 1)) {
        return bits > SF_SIGN_BIT ? sf_nan() : x;
    }
    const sf_wide_t wide = sf_widen(bits);
    const uint32_t square = wide.mantissa >> (wide.exponent & 1);
    /* The estimate is the root rounded down or up. The remainder says if the midpoint is passed. */
    const uint32_t root = sf_root(square) >> 7;
    const int32_t remainder = (int32_t)((square << 16) - root * root);
    const uint32_t head = (uint32_t)(wide.exponent + 125) >> 1;
    return sf_from_bits((head << 23) + root + (remainder > (int32_t)root));
}

/* Positive floats are ordered as signed integers are, and negative ones as unsigned, reversed. */

sf_flag_t sf_soft_lt(float a, float b)
{
    const uint32_t x = sf_to_bits(a);
    const uint32_t y = sf_to_bits(b);
    if (SF_RARELY((int32_t)y > (int32_t)SF_INFINITY_BITS)) {
        return 0;
    }
    if ((int32_t)x >= 0) {
        return (int32_t)x < (int32_t)y;
    }
    return x > y && x <= (SF_SIGN_BIT | SF_INFINITY_BITS) && (x | y) << 1;
}

sf_flag_t sf_soft_le(float a, float b)
{
    const uint32_t x = sf_to_bits(a);
    const uint32_t y = sf_to_bits(b);
    if (SF_RARELY((int32_t)y > (int32_t)SF_INFINITY_BITS)) {
        return 0;
    }
    if ((int32_t)x >= 0) {
        return (int32_t)x <= (int32_t)y || (x | y) << 1 == 0;
    }
    return x >= y && x <= (SF_SIGN_BIT | SF_INFINITY_BITS);
}

sf_flag_t sf_soft_eq(float a, float b)
{
    const uint32_t x = sf_to_bits(a);
    const uint32_t y = sf_to_bits(b);
    return x == y ? x << 1 <= SF_INFINITY_BITS << 1 : (x | y) << 1 == 0;
}

float sf_soft_from_int(int32_t n)
{
    if (n == 0) {
        return 0.0f;
    }
    const sf_wide_t wide = sf_normalise(n < 0 ? 0 - (uint32_t)n : (uint32_t)n, 158);
    return sf_round_inline(wide.mantissa, wide.exponent, (uint32_t)n & SF_SIGN_BIT);
}
