/* The stand-in for a device without outputs. */
#ifndef SF_EMU_IDEAL_ACTUATOR_H
#define SF_EMU_IDEAL_ACTUATOR_H

#include "sf_emu_ideal.h"

typedef sf_emu_ideal_config_t sf_emu_ideal_actuator_config_t;
typedef sf_emu_ideal_state_t sf_emu_ideal_actuator_state_t;

extern const sf_driver_t sf_emu_ideal_actuator_driver;

#endif
