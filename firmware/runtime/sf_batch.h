/* The whole system without devices or a clock, for comparing it with the reference. */
#ifndef SF_BATCH_H
#define SF_BATCH_H

#include "sf_exchange.h"

/* Runs the next `instants` release times; call sf_exchange_start before the first.
 *
 * For each instant `in` holds the commands, then the samples of each task that is released.
 * For each of those tasks, highest priority first, `out` gets its outputs, then its state. */
void sf_batch_run(const sf_word_t *in, sf_word_t *out, uint32_t instants);

#endif
