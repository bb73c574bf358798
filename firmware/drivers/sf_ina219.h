/* Texas Instruments INA219. Outputs: valid, voltage (V), current (A). */
#ifndef SF_INA219_H
#define SF_INA219_H

#include "sf_sensor.h"

typedef struct {
    sf_i2c_t bus;
    uint8_t address;
    float shunt; /* ohm */
} sf_ina219_config_t;

typedef struct {
    bool running;
    bool converted; /* since it was set up */
    uint64_t stale_us;
} sf_ina219_state_t;

extern const sf_driver_t sf_ina219_driver;

#endif
