/* Another board that takes frames, and is off at all zeros. Inputs: the frame's values. */
#ifndef SF_I2C_ACTUATOR_H
#define SF_I2C_ACTUATOR_H

#include "sf_i2c_frame.h"

typedef sf_i2c_frame_config_t sf_i2c_actuator_config_t;

typedef struct {
    uint8_t sequence;
} sf_i2c_actuator_state_t;

extern const sf_driver_t sf_i2c_actuator_driver;

#endif
