/* Evaluates and integrates the plant of sf_rig. */
#ifndef SF_PLANT_H
#define SF_PLANT_H

#include "sf_rig.h"

static inline double *sf_plant_inputs(void)
{
    return sf_rig.values + sf_rig.state_count;
}

/* Time 0, every input 0, and the initial state for the parameters as they stand. */
void sf_plant_reset(sf_random_t *seeds);

/* Draws a stage's noise and evaluates it now. Returns its outputs. */
const double *sf_plant_evaluate(const sf_stage_t *stage);

/* One Runge-Kutta step with the inputs held. */
void sf_plant_integrate(uint64_t from_ns, uint64_t to_ns);

/* At the end of a step: the updates. Returns false if the state is no longer finite. */
bool sf_plant_end_step(void);

/* At the start of a step: the held values, and the noise that the derivative sees in it. */
void sf_plant_begin_step(void);

#endif
