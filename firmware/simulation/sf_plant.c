#include "sf_plant.h"

#include <string.h>

void sf_plant_reset(sf_random_t *seeds)
{
    for (uint32_t i = 0; i < sf_rig.stage_count; i++) {
        *sf_rig.stages[i].random = (sf_random_t){.counter = sf_random_bits(seeds)};
    }
    memset(sf_plant_inputs(), 0, sf_rig.input_count * sizeof(double));
    sf_rig.configure();
    sf_rig.reset();
}

static void draw_noise(const sf_stage_t *stage)
{
    double *inputs = sf_plant_inputs();
    for (uint32_t i = 0; i < stage->noise.count; i++) {
        inputs[stage->noise.at[i]] = sf_random_normal(stage->random);
    }
}

const double *sf_plant_evaluate(const sf_stage_t *stage)
{
    draw_noise(stage);
    stage->step(sf_rig.values, sf_plant_inputs(), stage->outputs);
    return stage->outputs;
}

void sf_plant_integrate(uint64_t from_ns, uint64_t to_ns)
{
    static const double weight[4] = {1.0 / 6, 1.0 / 3, 1.0 / 3, 1.0 / 6};
    static const double next_at[4] = {0.5, 0.5, 1.0, 1.0};
    const sf_stage_t *stage = sf_rig.derivative;
    const uint32_t count = stage->targets.count, *at = stage->targets.at;
    const double *slope = stage->outputs;
    const double time = (double)from_ns / 1e9, h = (double)(to_ns - from_ns) / 1e9;
    double *state = sf_rig.values, *inputs = sf_plant_inputs();
    double *start = sf_rig.scratch, *change = start + sf_rig.state_count;

    for (uint32_t i = 0; i < count; i++) {
        start[i] = state[at[i]];
        change[i] = 0.0;
    }
    for (uint32_t k = 0; k < 4; k++) {
        stage->step(state, inputs, stage->outputs);
        const double share = weight[k] * h, reach = next_at[k] * h;
        for (uint32_t i = 0; i < count; i++) {
            change[i] += share * slope[i];
            state[at[i]] = start[i] + (k < 3 ? reach * slope[i] : change[i]);
        }
        inputs[0] = time + reach;
    }
    inputs[0] = (double)to_ns / 1e9;
}

bool sf_plant_end_step(void)
{
    double total = 0.0;
    sf_plant_evaluate(sf_rig.update);
    for (uint32_t i = 0; i < sf_rig.state_count; i++) {
        total += sf_rig.values[i];
    }
    return isfinite(total);
}

void sf_plant_begin_step(void)
{
    for (uint32_t i = 0; i < sf_rig.hold_count; i++) {
        sf_plant_evaluate(&sf_rig.holds[i]);
    }
    draw_noise(sf_rig.derivative);
}
