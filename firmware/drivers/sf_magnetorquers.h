/* Coils behind phase/enable bridges, resting before each job so that the field can be sampled.
 * Inputs: dipole[coils] (A m^2, the mean over a period), enable. */
#ifndef SF_MAGNETORQUERS_H
#define SF_MAGNETORQUERS_H

#include "sf_driver.h"

#define SF_COILS 3

typedef struct {
    uint32_t coils;
    int pwm[SF_COILS];
    int direction[SF_COILS];
    uint32_t hz;
    uint32_t bits;
    float dipole; /* at full current */
    uint32_t period_us;
    uint32_t quiet_us;
} sf_magnetorquers_config_t;

typedef struct {
    uint64_t rest_us;     /* when this job's pulses must end */
    float owed[SF_COILS]; /* counts lost to rounding, to be added to the next pulse */
} sf_magnetorquers_state_t;

extern const sf_driver_t sf_magnetorquers_driver;

#endif
