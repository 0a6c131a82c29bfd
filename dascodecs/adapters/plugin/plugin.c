/* The HDF5 filter plugin: HDF5's side of it. core/hdf5_filter.pxi does the coding. */
#define _GNU_SOURCE
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

#include "hdf5_filter.h"
#include "host.h"
#include "kernels.h"

#define EXPORT __attribute__((visibility("default")))

enum { FILTER_ID = 56485, MAX_FILTERS = 32 };

static const char *const NO_KERNELS = "DASCODECS_SIMD names a path that this CPU does not have";

/* Puts the reason on HDF5's error stack, where h5py and the tools show it. Recent releases pause
 * the stack while they filter a chunk, which leaves only standard error. */
static void report(void *caller, const char *reason)
{
    Host host;
    _Bool paused = 0;
    int found = find_host(&host, caller);
    if (found && host.H5Eis_paused)
        host.H5Eis_paused(0, &paused);
    if (found && !paused)
        host.H5Epush2(0, "plugin.c", "dascodecs", __LINE__, *host.H5E_ERR_CLS_g, *host.H5E_PLINE_g,
                      *host.H5E_CANTFILTER_g, "dascodecs: %s", reason);
    else
        fprintf(stderr, "dascodecs: %s\n", reason);
}

typedef struct {
    unsigned kind;
    size_t size;
} Item;

static Item item_of(const Host *host, hid_t type);

static Item item_of_part(const Host *host, hid_t part)
{
    if (part < 0)
        return (Item){'V', 1};
    Item item = item_of(host, part);
    host->H5Tclose(part);
    return item;
}

/* The number that a type is made of; an array type is several of them. */
static Item item_of(const Host *host, hid_t type)
{
    Item item = {'V', host->H5Tget_size(type)}, real, imaginary;
    switch (host->H5Tget_class(type)) {
    case H5T_ENUM:
    case H5T_ARRAY:
        return item_of_part(host, host->H5Tget_super(type));
    case H5T_INTEGER:
        item.kind = host->H5Tget_sign(type) == H5T_SGN_2 ? 'i' : 'u';
        break;
    case H5T_BITFIELD:
        item.kind = 'u';
        break;
    case H5T_FLOAT:
        item.kind = 'f';
        break;
    case H5T_COMPLEX:
        item.kind = 'c';
        break;
    case H5T_COMPOUND: /* how h5py stores complex numbers */
        if (host->H5Tget_nmembers(type) != 2)
            return item;
        real = item_of_part(host, host->H5Tget_member_type(type, 0));
        imaginary = item_of_part(host, host->H5Tget_member_type(type, 1));
        if ((real.kind & 255) == 'f' && real.kind == imaginary.kind &&
            real.size == imaginary.size && 2 * real.size == item.size)
            item.kind = 'c' | (real.kind & DC_BIG_ENDIAN);
        return item;
    default:
        return item;
    }
    item.kind |= host->H5Tget_order(type) == H5T_ORDER_BE ? DC_BIG_ENDIAN : 0;
    return item;
}

/* Reads our own flags and values, and notes which filters come before ours. */
static int read_pipeline(const Host *host, hid_t list, unsigned *flags, unsigned *values)
{
    unsigned stages = 0, found[DC_MAX_VALUES];
    for (unsigned index = 0; index < MAX_FILTERS; index++) {
        size_t count = DC_MAX_VALUES;
        int id = host->H5Pget_filter2(list, index, flags, &count, found, 0, NULL, NULL);
        if (id < 0)
            return 0;
        if (id == FILTER_ID) {
            for (size_t i = 0; i < DC_STAGES_AT; i++)
                values[i] = i < count ? found[i] : 0;
            values[DC_STAGES_AT] = stages;
            return 1;
        }
        /* h5py shuffles; NetCDF adds a checksum, and then shuffles. */
        if (id == H5Z_FILTER_FLETCHER32 && stages == 0)
            stages = DC_CHECKSUMMED;
        else if (id == H5Z_FILTER_SHUFFLE && stages <= DC_CHECKSUMMED)
            stages |= DC_SHUFFLED;
        else
            stages = DC_REWRITTEN;
    }
    return 0;
}

/* Appends the item and the chunk's shape to the values; returns how many there are, or 0. */
static size_t describe_chunk(const Host *host, hid_t list, hid_t type, unsigned *values)
{
    uint64_t shape[H5S_MAX_RANK + 1];
    int rank = host->H5Pget_chunk(list, H5S_MAX_RANK, shape), first = 0;
    Item item = item_of(host, type);
    size_t size = host->H5Tget_size(type), count = DC_SHAPE_AT;
    if (rank < 1 || item.size == 0 || size > UINT32_MAX)
        return 0;
    if (item.size != size) {
        shape[rank++] = size / item.size;
        /* The shuffle worked on whole arrays, which the values cannot express. */
        if (values[DC_STAGES_AT] & DC_SHUFFLED)
            values[DC_STAGES_AT] = DC_REWRITTEN;
    }
    uint64_t bytes = item.size;
    for (int i = 0; i < rank; i++)
        if (shape[i] > UINT32_MAX || (bytes *= shape[i]) > UINT32_MAX)
            return 0;
    for (; rank - first > DC_MAX_VALUES - DC_SHAPE_AT; first++)
        shape[first + 1] *= shape[first];
    values[DC_KIND_AT] = item.kind;
    values[DC_ITEMSIZE_AT] = (unsigned)item.size;
    while (first < rank)
        values[count++] = (unsigned)shape[first++];
    return count;
}

/* Called as a dataset is created. Without a host, chunks are coded as plain bytes. */
static int set_local(hid_t list, hid_t type, hid_t space)
{
    void *caller = __builtin_return_address(0);
    unsigned flags, values[DC_MAX_VALUES];
    const char *error;
    size_t count;
    Host host;
    if (!find_host(&host, caller))
        return 0;
    if (!read_pipeline(&host, list, &flags, values))
        return -1;
    /* HDF5 passes over an optional filter that fails on a chunk, so this is the time to refuse. */
    error = dc_active ? dc_check_filter_options(values, DC_STAGES_AT) : NO_KERNELS;
    if (!error && !(count = describe_chunk(&host, list, type, values)))
        error = "a chunk must be smaller than 4 GiB";
    if (error) {
        report(caller, error);
        return -1;
    }
    return host.H5Pmodify_filter(list, FILTER_ID, flags, count, values);
}

static size_t filter(unsigned flags, size_t count, const unsigned *values, size_t size,
                     size_t *capacity, void **buffer)
{
    dc_chunk chunk = {*buffer, size, *capacity};
    const char *error = !dc_active                 ? NO_KERNELS
                        : flags & H5Z_FLAG_REVERSE ? dc_decode_chunk(values, count, &chunk)
                                                   : dc_encode_chunk(values, count, &chunk);
    if (error) {
        report(__builtin_return_address(0), error);
        return 0;
    }
    *buffer = chunk.data;
    *capacity = chunk.capacity;
    return chunk.size;
}

/* Reads DASCODECS_SIMD as Python does: in any case, and without the spaces around it. */
__attribute__((constructor)) static void select_kernels(void)
{
    const char *setting = getenv("DASCODECS_SIMD");
    char name[32] = "";
    if (setting)
        sscanf(setting, "%31s", name);
    for (char *c = name; *c; c++)
        *c = (char)tolower((unsigned char)*c);
    dc_select(name);
}

/* H5Z_class2_t */
static const struct {
    int version, id;
    unsigned encoder_present, decoder_present;
    const char *name;
    int (*can_apply)(hid_t, hid_t, hid_t);
    int (*set_local)(hid_t, hid_t, hid_t);
    size_t (*filter)(unsigned, size_t, const unsigned *, size_t, size_t *, void **);
} FILTER = {1, FILTER_ID, 1, 1, "dascodecs", NULL, set_local, filter};

EXPORT int H5PLget_plugin_type(void)
{
    return 0; /* H5PL_TYPE_FILTER */
}

EXPORT const void *H5PLget_plugin_info(void)
{
    return &FILTER;
}
