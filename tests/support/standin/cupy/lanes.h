// CUDA's built-in names, for a host compiler. It includes no system header, to compile quickly.
#pragma once

struct Index { unsigned x, y, z; };

extern "C" {
extern Index threadIdx, blockIdx, blockDim, gridDim;
void lanes_sync_block(int line);
const unsigned long long *lanes_exchange(unsigned mask, unsigned long long offered, int line);
const char *lanes_run(void (*lane)(void **), void **arguments, unsigned blocks, unsigned threads);
}

#define __global__
#define __device__
#define __constant__
#define __forceinline__ inline
#define __shared__ static  // blocks run one at a time
#define __launch_bounds__(...)
#define __syncthreads() lanes_sync_block(__LINE__)
#define __syncwarp() ((void)lanes_exchange(~0u, 0, __LINE__))
#define __ballot_sync(mask, vote) lanes_ballot(mask, vote, __LINE__)
#define __shfl_sync(mask, value, lane) lanes_shuffle(mask, value, lane, __LINE__)

template <class To, class From> inline To lanes_bits(From from) {
    To to = 0;
    __builtin_memcpy(&to, &from, sizeof(To) < sizeof(From) ? sizeof(To) : sizeof(From));
    return to;
}

inline unsigned lanes_ballot(unsigned mask, int vote, int line) {
    return lanes_exchange(mask, vote != 0, line)[32];
}

template <class T> inline T lanes_shuffle(unsigned mask, T value, int lane, int line) {
    auto offered = lanes_bits<unsigned long long>(value);
    return lanes_bits<T>(lanes_exchange(mask, offered, line)[lane & 31]);
}

inline float __uint_as_float(unsigned bits) { return lanes_bits<float>(bits); }
inline unsigned __float_as_uint(float value) { return lanes_bits<unsigned>(value); }
inline int __float_as_int(float value) { return lanes_bits<int>(value); }
inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline int __clz(int bits) { return bits ? __builtin_clz(bits) : 32; }

// Both arguments have one type, as OpenCL demands too.
template <class T> inline T min(T a, T b) { return b < a ? b : a; }
template <class T> inline T max(T a, T b) { return a < b ? b : a; }

#define UNARY(name) inline float name(float x) noexcept { return __builtin_##name##f(x); }
UNARY(exp) UNARY(exp2) UNARY(log) UNARY(log2) UNARY(log10) UNARY(fabs) UNARY(floor) UNARY(ceil)
UNARY(sqrt) UNARY(rint)
#undef UNARY
inline float fmax(float a, float b) { return __builtin_fmaxf(a, b); }
inline float fmin(float a, float b) { return __builtin_fminf(a, b); }
inline float fma(float a, float b, float c) { return __builtin_fmaf(a, b, c); }
inline float ldexp(float x, int power) { return __builtin_ldexpf(x, power); }
inline int ilogb(float x) { return __builtin_ilogbf(x); }
inline bool isnan(float x) { return x != x; }
inline bool isinf(float x) { return __builtin_isinf(x); }

// A lane is never interrupted between barriers.
#define ATOMIC(name, T, result) \
    inline T name(T *place, T value) { T old = *place; *place = result; return old; }
#define ATOMICS(T)                                                               \
    ATOMIC(atomicAdd, T, 0ull + old + value)    ATOMIC(atomicExch, T, value)     \
    ATOMIC(atomicMin, T, min(old, value)) ATOMIC(atomicMax, T, max(old, value))  \
    ATOMIC(atomicOr, T, old | value) ATOMIC(atomicAnd, T, old & value)           \
    inline T atomicCAS(T *place, T expected, T value) {                          \
        return *place == expected ? atomicExch(place, value) : *place;           \
    }
ATOMICS(int) ATOMICS(unsigned) ATOMICS(unsigned long long)
#undef ATOMICS
#undef ATOMIC

// Launching: check each argument's kind against the kernel's parameter, then unpack them all.
template <class T> constexpr char lanes_kind = T(0.5) != T(0) ? 'f' : T(-1) < T(0) ? 'i' : 'u';
template <class T> constexpr char lanes_kind<T *> = 'p';

template <class... Types> const char *lanes_signature(void (*)(Types...)) {
    static const char text[] = {lanes_kind<Types>..., char('0' + sizeof(Types))..., 0};
    return text;
}

template <class... Types> struct LanesCall {
    LanesCall(void (*kernel)(Types...), Types... values) { kernel(values...); }
};

template <class... Types> void lanes_call(void (*kernel)(Types...), void **arguments) {
    LanesCall<Types...>{kernel, *(Types *)*arguments++...};  // braces evaluate left to right
}

#define LANES_EXPORT(name)                                                      \
    extern "C" const char *signature_##name() { return lanes_signature(name); } \
    extern "C" void lane_##name(void **arguments) { lanes_call(name, arguments); }
