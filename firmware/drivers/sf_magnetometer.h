/* Honeywell HMC5883L or QST QMC5883L, whichever answers. Outputs: valid, fresh, field[3] (T). */
#ifndef SF_MAGNETOMETER_H
#define SF_MAGNETOMETER_H

#include "sf_sensor.h"

typedef struct {
    sf_i2c_t bus;
    float limit; /* T; a stronger field is implausible */
} sf_magnetometer_config_t;

typedef struct {
    enum { SF_MAGNETOMETER_UNKNOWN, SF_MAGNETOMETER_HMC, SF_MAGNETOMETER_QMC } chip;
    uint64_t wait_until_us;
    sf_freshness_t freshness;
} sf_magnetometer_state_t;

extern const sf_driver_t sf_magnetometer_driver;

#endif
