/* Shapes of code that the analyser must bound, and (named bad_...) must refuse. */
#include <stddef.h>
#include <stdint.h>

#define ROUTINE __attribute__((noinline)) uint32_t

void *memcpy(void *to, const void *from, size_t size);

volatile uint32_t sink;
uint32_t words[64], more[64];
uint32_t (*volatile hook)(uint32_t);

ROUTINE leaf(uint32_t x)
{
    return (x & 1u) ? x * x / 7u + sink : x + 1u;
}

ROUTINE costly(uint32_t x)
{
    return sink / (x | 1u) + sink % (x | 3u) + sink / (x | 5u);
}

ROUTINE tail(uint32_t x)
{
    return x > 100u ? leaf(x - 100u) : costly(x);
}

ROUTINE nested(uint32_t x)
{
    for (uint32_t i = 0; i < 20u; i++) {
        for (uint32_t j = 0; j <= i; j++) {
            x = leaf(x + words[j]) | 1u;
        }
    }
    return x;
}

ROUTINE sum(const uint32_t *from, uint32_t count)
{
    uint32_t total = 0;
    while (count--) {
        total += *from++ ^ sink;
    }
    return total;
}

ROUTINE counted_by_caller(uint32_t x)
{
    return sum(words, 40) + sum(more, 7) + x;
}

ROUTINE masked_count(uint32_t x)
{
    return sum(words, x & 31u);
}

ROUTINE local_array(uint32_t x)
{
    uint32_t local[700];
    for (uint32_t i = 0; i < 700u; i++) {
        local[i] = x + i;
    }
    return sum(local, 700);
}

ROUTINE copies(uint32_t x)
{
    memcpy(more, words, sizeof words);
    return x;
}

ROUTINE normalise(uint32_t x)
{
    uint32_t shift = 0;
    x = (x & 0x7FFFFFu) | 1u;
    while (!(x & 0x800000u)) {
        x <<= 1;
        shift += sink;
    }
    return shift;
}

ROUTINE shift_out(uint32_t x)
{
    uint32_t total = 0;
    for (; x; x >>= 1) {
        total += sink;
    }
    return total;
}

ROUTINE early_exit(uint32_t x)
{
    for (uint32_t i = 0; i < 64u; i++) {
        if (words[i] == x) {
            return i;
        }
    }
    return 0;
}

ROUTINE jump_table(uint32_t x)
{
    switch (x) {
    case 0:
        return sink + 1u;
    case 1:
        return leaf(sink) + 3u;
    case 2:
        return sink * sink;
    case 3:
        return costly(sink) + costly(x);
    case 4:
        return sink ^ 9u;
    case 5:
        return leaf(x) - sink;
    case 6:
        return sink << 3;
    case 7:
        return sink - 77u;
    default:
        return 0;
    }
}

ROUTINE table_in_loop(uint32_t x)
{
    for (uint32_t i = 0; i < 30u; i++) {
        switch (sink + x) {
        case 0:
            sink = i;
            break;
        case 1:
            sink = leaf(i);
            break;
        case 2:
            sink = i * i;
            break;
        case 3:
            words[0] = costly(i);
            break;
        case 4:
            more[1] = i;
            break;
        case 5:
            more[i] = sink;
            break;
        case 6:
            words[i] = sink;
            break;
        default:
            break;
        }
    }
    return x;
}

ROUTINE constant_pointers(uint32_t x)
{
    static uint32_t (*const table[4])(uint32_t) = {leaf, costly, tail, leaf};
    return table[x & 3u](x) + 1u;
}

ROUTINE exclusive_modes(uint32_t x)
{
    if (x == 1u) {
        sink = nested(1);
    }
    sink = leaf(sink);
    if (x == 3u) {
        sink = nested(3);
    }
    return 0;
}

ROUTINE bad_count(uint32_t x)
{
    return sum(words, x) + 1u;
}

ROUTINE bad_poll(uint32_t x)
{
    while (sink != x) {
    }
    return x;
}

ROUTINE bad_collatz(uint32_t x)
{
    while (x > 1u) {
        x = (x & 1u) ? 3u * x + 1u : x / 2u;
        sink = x;
    }
    return x;
}

ROUTINE bad_pointer(uint32_t x)
{
    return hook(x) + 1u;
}

ROUTINE bad_recursion(uint32_t x)
{
    return x < 2u ? sink : bad_recursion(x - 1u) / bad_recursion(x - 2u);
}

ROUTINE bad_frame(uint32_t x)
{
    uint32_t local[x + 1u];
    local[0] = x;
    return sum(local, 1);
}

ROUTINE bad_instruction(uint32_t x)
{
    __asm__ volatile("ecall");
    return x;
}

ROUTINE in_rom(uint32_t x);
ROUTINE bad_rom(uint32_t x)
{
    return in_rom(x) + 1u;
}

ROUTINE rewind(volatile uint32_t *counter)
{
    return *counter -= sink;
}

ROUTINE bad_counter_changed_by_callee(uint32_t x)
{
    for (uint32_t i = 0; i < 10u; i++) {
        x += rewind(&i);
    }
    return x;
}
