/* Lets the checks set, compute and read one job of a system. It never flies. */
#include "sf_exchange.h"

static const sf_region_t *region_of(uint32_t task, uint32_t region)
{
    const sf_task_memory_t *memory = &sf_model.tasks[task].memory;
    const sf_region_t *regions[] = {&memory->inputs, &memory->outputs, &memory->state,
                                    &memory->params};
    return regions[region];
}

void sf_access_read(uint32_t task, uint32_t region, sf_word_t *words)
{
    sf_copy_words(words, region_of(task, region)->words, region_of(task, region)->count);
}

void sf_access_write(uint32_t task, uint32_t region, const sf_word_t *words)
{
    sf_copy_words(region_of(task, region)->words, words, region_of(task, region)->count);
}

uint32_t sf_access_compute(uint32_t task)
{
    return sf_model.tasks[task].compute();
}

/* Starts with these parameters, which initial states may depend on. */
void sf_access_start(const sf_word_t *parameters)
{
    sf_exchange_start();
    (void)sf_exchange_set_parameters(parameters);
    sf_exchange_restart();
}
