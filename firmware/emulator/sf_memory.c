/* What a compiler may call even in freestanding code. On a chip the C library has these. */
#include <stddef.h>
#include <stdint.h>

/* The stores are volatile so that no loop here is turned into a call to itself. */

void *memcpy(void *to, const void *from, size_t size)
{
    volatile uint8_t *target = to;
    const uint8_t *source = from;
    for (size_t i = 0; i < size; i++) {
        target[i] = source[i];
    }
    return to;
}

void *memmove(void *to, const void *from, size_t size)
{
    volatile uint8_t *target = to;
    const uint8_t *source = from;
    if ((uintptr_t)to <= (uintptr_t)from) {
        return memcpy(to, from, size);
    }
    while (size--) {
        target[size] = source[size];
    }
    return to;
}

void *memset(void *to, int value, size_t size)
{
    volatile uint8_t *target = to;
    for (size_t i = 0; i < size; i++) {
        target[i] = (uint8_t)value;
    }
    return to;
}

int memcmp(const void *left, const void *right, size_t size)
{
    const uint8_t *a = left;
    const uint8_t *b = right;
    for (size_t i = 0; i < size; i++) {
        if (a[i] != b[i]) {
            return a[i] - b[i];
        }
    }
    return 0;
}

#ifdef __ARM_EABI__
/* Arm's run-time ABI has names of its own for them, with a variant for each alignment. */
#define SF_ARM_MEMORY(alignment)                                                                   \
    void __aeabi_memcpy##alignment(void *to, const void *from, size_t size)                        \
    {                                                                                              \
        memcpy(to, from, size);                                                                    \
    }                                                                                              \
    void __aeabi_memmove##alignment(void *to, const void *from, size_t size)                       \
    {                                                                                              \
        memmove(to, from, size);                                                                   \
    }                                                                                              \
    void __aeabi_memset##alignment(void *to, size_t size, int value)                               \
    {                                                                                              \
        memset(to, value, size);                                                                   \
    }                                                                                              \
    void __aeabi_memclr##alignment(void *to, size_t size)                                          \
    {                                                                                              \
        memset(to, 0, size);                                                                       \
    }
SF_ARM_MEMORY()
SF_ARM_MEMORY(4)
SF_ARM_MEMORY(8)
#endif
