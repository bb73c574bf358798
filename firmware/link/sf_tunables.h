/* The values that the ground may set, parameters and commands, and their bounds. */
#ifndef SF_TUNABLES_H
#define SF_TUNABLES_H

#include <stdbool.h>
#include <stdint.h>

typedef struct {
    uint32_t key;    /* CRC-32 of its name, type, shape and unit: what the store knows it by */
    uint32_t offset; /* in words */
    uint32_t words;
    bool is_float; /* else int32_t, flags included */
    uint32_t low;  /* the bits of the bounds, which are finite */
    uint32_t high;
} sf_tunable_t;

typedef struct {
    const sf_tunable_t *values;
    uint32_t count;
    uint32_t words;
} sf_tunables_t;

/* False outside the bounds, and for every NaN and infinity. */
bool sf_tunable_admits(const sf_tunable_t *value, uint32_t word);
/* The same for the word at `offset`; false if no value is there. */
bool sf_tunables_admit(const sf_tunables_t *table, uint32_t offset, uint32_t word);

#endif
