/* A wheel without an encoder, and so without outputs. */
#ifndef SF_MOTOR_H
#define SF_MOTOR_H

#include "sf_wheel.h"

typedef sf_wheel_config_t sf_motor_config_t;
typedef sf_wheel_state_t sf_motor_state_t;

extern const sf_driver_t sf_motor_driver;

#endif
