/* Another board that offers frames. Outputs: valid, fresh, then the frame's values. */
#ifndef SF_I2C_SENSOR_H
#define SF_I2C_SENSOR_H

#include "sf_i2c_frame.h"

typedef sf_i2c_frame_config_t sf_i2c_sensor_config_t;

typedef struct {
    bool sampled;
    uint8_t sequence;
    uint64_t changed_us;
} sf_i2c_sensor_state_t;

extern const sf_driver_t sf_i2c_sensor_driver;

#endif
