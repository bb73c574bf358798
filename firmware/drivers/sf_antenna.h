/* A burn wire. Input: release. Outputs: valid, burning, burns. */
#ifndef SF_ANTENNA_H
#define SF_ANTENNA_H

#include "sf_driver.h"

typedef struct {
    int pin;
    uint32_t duration_us;
} sf_antenna_config_t;

typedef struct {
    bool spent; /* `release` has been true ever since it started a burn */
    int32_t burns;
    uint64_t end_us; /* of the last burn */
} sf_antenna_state_t;

extern const sf_driver_t sf_antenna_driver;

#endif
