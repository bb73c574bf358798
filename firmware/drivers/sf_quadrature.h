/* Counts a quadrature encoder from an interrupt on both edges of line A. */
#ifndef SF_QUADRATURE_H
#define SF_QUADRATURE_H

#include "sf_hal.h"

/* ESP-IDF masks interrupts for each ADC conversion, long enough at speed for B to change before it
 * is read. But a wheel that has made this many edges one way, this quickly, can't have reversed. */
#define SF_QUADRATURE_RUN 4u
#define SF_QUADRATURE_QUICK_US 300u

typedef struct {
    sf_encoder_t reading;
    bool a;
    uint32_t run; /* quick edges in a row, one way */
} sf_quadrature_t;

/* Always inlined, so that it lands in RAM with the handler. */
static inline __attribute__((always_inline)) void sf_quadrature_edge(sf_quadrature_t *q, bool a,
                                                                     bool b, uint64_t now_us)
{
    const bool quick = now_us < q->reading.edge_us + SF_QUADRATURE_QUICK_US;
    const bool running = quick && q->run >= SF_QUADRATURE_RUN;
    if (a == q->a) {
        return; /* a spike, over before it was read */
    }
    if (!running) {
        const bool forward = a != b;
        q->run = quick && forward == q->reading.forward ? q->run + 1u : 0u;
        q->reading.forward = forward;
    }
    q->a = a;
    q->reading.count += q->reading.forward ? 1u : UINT32_MAX;
    q->reading.edge_us = now_us;
}

#endif
