// Run a CUDA grid on the host. Each thread of a block is a fiber with a stack of its own, which
// runs until it must wait for its warp or its block. Every other block runs its threads in
// reverse, so that code which leans on their order, for want of a barrier, goes wrong.
#include <stdlib.h>
#include <ucontext.h>
#ifdef __SSE__
#include <xmmintrin.h>
#endif

#include "lanes.h"

Index threadIdx, blockIdx, blockDim, gridDim;

namespace {

enum State { READY, AT_WARP, AT_BLOCK, DONE };
constexpr unsigned WARP = 32, MOST_THREADS = 1024, STACK = 1 << 18;

struct Fiber {
    void *registers[5];
    State state;
    int line;
    bool started;
    unsigned long long offered;
} fibers[MOST_THREADS];

void *scheduler[5];
unsigned last_in_turn, stride;  // a lane that waits passes straight on to the next of its warp
void (*lane_body)(void **);
void **lane_arguments;
unsigned long long exchanged[WARP + 1];  // each lane's offer, then a ballot of them
const char *fault;

void live();

// The compiler's own jumps are several times faster than libc's, and need a function to themselves.
[[gnu::noinline]] void jump(void **registers) { __builtin_longjmp(registers, 1); }

[[gnu::noinline]] void start(unsigned thread) {
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack.ss_sp = malloc(STACK);
    context.uc_stack.ss_size = STACK - thread % 64 * 320;  // or all would share a few cache sets
    fibers[thread].started = true;
    makecontext(&context, live, 0);
    setcontext(&context);
}

[[gnu::always_inline]] inline void resume(unsigned thread) {
    threadIdx.x = thread;
    fibers[thread].started ? jump(fibers[thread].registers) : start(thread);
}

[[gnu::noinline]] const unsigned long long *wait(State state, int line) {
    unsigned thread = threadIdx.x;
    fibers[thread].state = state, fibers[thread].line = line;
    if (!__builtin_setjmp(fibers[thread].registers))
        thread == last_in_turn ? jump(scheduler) : resume(thread + stride);
    return exchanged;
}

void live() {
    for (;;) lane_body(lane_arguments), wait(DONE, 0);
}

[[gnu::noinline]] void run_in_turn(unsigned first, unsigned last) {
    last_in_turn = last, stride = first < last ? 1 : -1;
    if (!__builtin_setjmp(scheduler)) resume(first);
}

bool together(unsigned first, unsigned end) {
    for (Fiber *other = fibers + first; other < fibers + end; other++)
        if (other->state != fibers[first].state || other->line != fibers[first].line) return false;
    return true;
}

// Until the warp ends, or reaches a barrier of the whole block.
void run_warp(unsigned first, bool reversed) {
    unsigned end = min(first + WARP, blockDim.x);
    for (;;) {
        reversed ? run_in_turn(end - 1, first) : run_in_turn(first, end - 1);
        if (!together(first, end)) fault = "the lanes of a warp wait at different places";
        if (fault || fibers[first].state != AT_WARP) return;
        if (end - first < WARP) fault = "a warp intrinsic names lanes that do not exist";
        unsigned long long ballot = 0;
        for (unsigned lane = 0; lane < WARP; lane++) {
            exchanged[lane] = fibers[first + lane].offered;
            ballot |= (exchanged[lane] & 1) << lane;
        }
        exchanged[WARP] = ballot;
    }
}

void run_block(bool reversed) {
    unsigned warps = (blockDim.x + WARP - 1) / WARP;
    do {
        for (unsigned warp = 0; warp < warps && !fault; warp++)
            run_warp(WARP * (reversed ? warps - 1 - warp : warp), reversed);
        if (!fault && !together(0, blockDim.x)) fault = "not every thread reaches a barrier";
    } while (!fault && fibers[0].state != DONE);
}

}  // namespace

void lanes_sync_block(int line) { wait(AT_BLOCK, line); }

const unsigned long long *lanes_exchange(unsigned mask, unsigned long long offered, int line) {
    if (mask != ~0u) fault = "only whole warps are emulated";
    fibers[threadIdx.x].offered = offered;
    return wait(AT_WARP, line);
}

const char *lanes_run(void (*lane)(void **), void **arguments, unsigned blocks, unsigned threads) {
    if (!blocks || !threads || threads > MOST_THREADS) return "invalid launch configuration";
    lane_body = lane, lane_arguments = arguments, fault = nullptr;
    gridDim = {blocks, 1, 1}, blockDim = {threads, 1, 1};
#ifdef __SSE__
    unsigned modes = _mm_getcsr();
    _mm_setcsr(modes | 0x8040);  // flush subnormals to zero, as CuPy's -ftz=true does
#endif
    for (blockIdx.x = 0; blockIdx.x < blocks && !fault; blockIdx.x++) run_block(blockIdx.x & 1);
#ifdef __SSE__
    _mm_setcsr(modes);
#endif
    if (fault)
        for (Fiber &fiber : fibers) fiber.started = false;
    return fault;
}
