/* The kernels for any CPU. Their 16-byte vectors compile to NEON or SSE2. */
#include "vector.h"

#include "shared/bits.h"
#include "shared/floats.h"
#include "shared/noise.h"

#include "portable/bitpack.h"
#include "portable/crc32c.h"
#include "portable/rans.h"

#include "table.h"

const dc_kernels *dc_portable_kernels(void)
{
    return build_table("scalar");
}
