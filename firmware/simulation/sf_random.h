/* Seeded noise: the SplitMix64 generator, and Marsaglia's polar method for normal deviates. */
#ifndef SF_RANDOM_H
#define SF_RANDOM_H

#include <math.h>
#include <stdbool.h>
#include <stdint.h>

typedef struct {
    uint64_t counter;
    double spare;
    bool has_spare;
} sf_random_t;

static inline uint64_t sf_random_bits(sf_random_t *random)
{
    uint64_t bits = random->counter += 0x9E3779B97F4A7C15u;
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9u;
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBu;
    return bits ^ (bits >> 31);
}

/* In [0, 1). */
static inline double sf_random_uniform(sf_random_t *random)
{
    return (double)(int64_t)(sf_random_bits(random) >> 11) * 0x1p-53;
}

static inline double sf_random_normal(sf_random_t *random)
{
    double x, y, square;
    random->has_spare = !random->has_spare;
    if (!random->has_spare) {
        return random->spare;
    }
    do {
        x = 2.0 * sf_random_uniform(random) - 1.0;
        y = 2.0 * sf_random_uniform(random) - 1.0;
        square = x * x + y * y;
    } while (square >= 1.0 || square == 0.0);
    const double scale = sqrt(-2.0 * log(square) / square);
    random->spare = y * scale;
    return x * scale;
}

#endif
