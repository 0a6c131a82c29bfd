/* Included once per word size, with BITS set. F(name) is that size's copy of a function. */
#define F(name) PASTE(name, BITS)
#define T F(u)
#define SIGNED F(s)
#define Q F(q)
#define V F(v)
#define Q_LANES (128 / BITS)
#define V_LANES (VECTOR_BYTES * 8 / BITS)

#include "words.h"

#include "grid.h"
#include "residuals.h"
#include "streams.h"
#include "transpose.h"
#include "xor.h"

static void F(install_word)(dc_word_kernels *k)
{
    F(install_words)(k);
    F(install_residuals)(k);
    F(install_grid)(k);
    k->transpose = F(transpose);
    k->split_streams = F(split_streams);
    k->join_streams = F(join_streams);
    k->xor_pack = F(xor_pack);
    k->xor_unpack = F(xor_unpack);
}

#undef BITS
