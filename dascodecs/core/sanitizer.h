/* Tells AddressSanitizer of bytes that were allocated only for alignment. Otherwise, nothing. */
#ifndef __has_feature
#define __has_feature(name) 0
#endif

#if defined(__SANITIZE_ADDRESS__) || __has_feature(address_sanitizer)
#include <sanitizer/asan_interface.h>
#define dc_forbid(data, size) ASAN_POISON_MEMORY_REGION(data, size)
#else
#define dc_forbid(data, size) ((void)0)
#endif
