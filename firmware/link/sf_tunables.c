#include "sf_tunables.h"

#define SIGN 0x80000000u

/* An unsigned number that sorts as the value does, with both zeros equal. */
static uint32_t rank(const sf_tunable_t *value, uint32_t word)
{
    if (value->is_float && (word & SIGN) != 0u) {
        return SIGN - (word & ~SIGN);
    }
    return word ^ SIGN;
}

bool sf_tunable_admits(const sf_tunable_t *value, uint32_t word)
{
    const uint32_t place = rank(value, word);
    return rank(value, value->low) <= place && place <= rank(value, value->high);
}

bool sf_tunables_admit(const sf_tunables_t *table, uint32_t offset, uint32_t word)
{
    for (uint32_t i = 0u; i < table->count; i++) {
        const sf_tunable_t *value = &table->values[i];
        if (offset >= value->offset && offset - value->offset < value->words) {
            return sf_tunable_admits(value, word);
        }
    }
    return false;
}
