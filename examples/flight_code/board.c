/* For QEMU's mps2-an386, a Cortex-M4F. Runs the self-test, then replays the inputs in
 * steps.bin, and reports what the dearest control step cost.
 *
 * Under QEMU's -icount every instruction takes the same time, so the timer counts them.
 */
#include <stdint.h>
#include <stdio.h>

#include "control_step.h"

#define COPROCESSOR_ACCESS (*(volatile uint32_t *)0xE000ED88)
#define TIMER_CONTROL (*(volatile uint32_t *)0xE000E010)
#define TIMER_RELOAD (*(volatile uint32_t *)0xE000E014)
#define TIMER (*(volatile uint32_t *)0xE000E018) /* Counts down, in 24 bits. */
#define TIMER_MASK 0xFFFFFFu

#define PAINT 0xC0DEC0DEu
#define PAINTED_WORDS 2048
#define CALIBRATION_LOOPS 100000u

void _start(void);

static void reset(void) {
    COPROCESSOR_ACCESS |= 0xFu << 20; /* Turn the floating-point unit on. */
    __asm__ volatile("dsb\n isb");
    _start();
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t stack;
    void (*reset)(void);
} vectors = {0x20400000, reset};

/* Timer ticks for a loop of two instructions. */
static uint32_t calibrate(void) {
    uint32_t left = CALIBRATION_LOOPS;
    const uint32_t start = TIMER;
    __asm__ volatile("1: subs %0, #1\n bne 1b" : "+r"(left) : : "cc");
    return (start - TIMER) & TIMER_MASK;
}

typedef struct { uint32_t ticks, stack; cgl_status status; } cost;

static cost measure(const step_input *in, step_output *out) {
    volatile uint32_t *top;
    cost spent;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (int k = 1; k <= PAINTED_WORDS; ++k) top[-k] = PAINT;
    const uint32_t start = TIMER;
    spent.status = control_step(in, out);
    spent.ticks = (start - TIMER) & TIMER_MASK;
    int deepest = PAINTED_WORDS;
    while (top[-deepest] == PAINT) --deepest;
    spent.stack = 4 * (uint32_t)deepest;
    return spent;
}

int main(void) {
    const int failures = cgl_self_test();
    TIMER_RELOAD = TIMER_MASK;
    TIMER_CONTROL = 5; /* On, at the processor's clock. */

    FILE *inputs = fopen("steps.bin", "rb"), *outputs = fopen("results.bin", "wb");
    if (inputs == NULL || outputs == NULL) return 1;
    step_input in;
    step_output out;
    unsigned long steps = 0, refused = 0, ticks = 0, stack = 0;
    for (; fread(&in, sizeof in, 1, inputs) == 1; ++steps) {
        const cost spent = measure(&in, &out);
        refused += spent.status != CGL_OK;
        if (spent.ticks > ticks) ticks = spent.ticks;
        if (spent.stack > stack) stack = spent.stack;
        fwrite(&out, sizeof out, 1, outputs);
    }
    const uint64_t instructions = (uint64_t)ticks * 2 * CALIBRATION_LOOPS / calibrate();
    printf("{\"self-test failures\": %d, \"steps\": %lu, \"steps refused\": %lu, "
           "\"most instructions\": %lu, \"most bytes of stack\": %lu}\n",
           failures, steps, refused, (unsigned long)instructions, stack);
    return fclose(outputs) != 0 || failures != 0;
}
