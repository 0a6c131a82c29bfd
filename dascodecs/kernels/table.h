/* Instantiates the kernels that all instruction sets share, and fills the table. */
#include "shared/predict.h"
#include "shared/solve.h"

#include "shared/across.h"
#include "shared/correlate.h"
#include "shared/fast_lpc/all.h"
#include "shared/lattice.h"
#include "shared/noise_bounded/all.h"
#include "shared/planes.h"
#include "shared/short_codes.h"
#include "shared/sort.h"
#include "shared/weigh.h"
#include "shared/widths.h"

#define BITS 8
#include "shared/each_word.h"
#define BITS 16
#include "shared/each_word.h"
#define BITS 32
#include "shared/each_word.h"
#define BITS 64
#include "shared/each_word.h"

#include "shared/levels.h"

static dc_kernels *build_table(const char *name)
{
    static dc_kernels table;
    table.name = name;
    install_crc32c(&table);
    install_bitpack(&table);
    install_rans(&table);
    install_predict(&table);
    install_correlate(&table);
    table.weigh_rows = weigh_rows;
    install_solve(&table);
    install_noise(&table);
    table.filter_rows = filter_rows;
    install_fast_lpc(&table.fast);
    install_shaping(&table.shaping);
    table.scale_counts = scale_counts;
    table.scale_columns = scale_columns;
    table.count_steps = count_steps;
    table.sort_keys = sort_keys;
    table.transpose_bits = transpose_bits;
    table.commonest_byte = commonest_byte;
    table.pack_widths = pack_widths;
    table.unpack_widths = unpack_widths;
    table.shorten = shorten;
    table.lengthen = lengthen;
    install_word8(&table.word[0]);
    install_word16(&table.word[1]);
    install_word32(&table.word[2]);
    install_word64(&table.word[3]);
    install_levels(&table);
    return &table;
}
