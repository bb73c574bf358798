#include "sf_batch.h"

static sf_word_t *append(sf_word_t *out, const sf_region_t *region)
{
    sf_copy_words(out, region->words, region->count);
    return out + region->count;
}

void sf_batch_run(const sf_word_t *in, sf_word_t *out, uint32_t instants)
{
    for (uint32_t i = 0; i < instants; i++) {
        sf_exchange_set_commands(in);
        in += sf_model.command_words;
        const uint32_t released = sf_exchange_release().released;
        for (uint32_t t = 0; t < sf_model.task_count; t++) {
            if (released & (1u << t)) {
                const sf_task_t *task = &sf_model.tasks[t];
                const uint32_t samples = task->memory.inputs.count - task->latched_words;
                (void)sf_exchange_begin(t);
                sf_copy_words(task->memory.inputs.words + task->latched_words, in, samples);
                in += samples;
                (void)task->compute();
                sf_exchange_finish(t);
                out = append(append(out, &task->memory.outputs), &task->memory.state);
            }
        }
    }
}
