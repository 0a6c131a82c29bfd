/* Chooses the kernel table at run time. */
#include <string.h>

#include "kernels.h"

const dc_kernels *dc_portable_kernels(void);
const dc_kernels *dc_avx2_kernels(void);
const dc_kernels *dc_avx512_kernels(const dc_kernels *avx2);

const dc_kernels *dc_active;

const dc_kernels *dc_available(int i)
{
    static const dc_kernels *tables[3];
    static int count;
    if (count == 0) {
#if defined(__x86_64__)
        if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2") &&
            __builtin_cpu_supports("pclmul")) {
            const dc_kernels *avx2 = dc_avx2_kernels();
            if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
                __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
                tables[count++] = dc_avx512_kernels(avx2);
            tables[count++] = avx2;
        }
#endif
        tables[count++] = dc_portable_kernels();
    }
    return i >= 0 && i < count ? tables[i] : NULL;
}

int dc_select(const char *name)
{
    const dc_kernels *table;
    for (int i = 0; (table = dc_available(i)) != NULL; i++) {
        if (name == NULL || name[0] == '\0' || strcmp(name, table->name) == 0) {
            dc_active = table;
            return 1;
        }
    }
    return 0;
}
