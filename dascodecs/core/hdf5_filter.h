/* What the core offers the HDF5 plugin. docs/hdf5.md specifies the values and the chunks. */
#include <stddef.h>

/* Places in a dataset's filter values. The user gives those before DC_STAGES_AT. */
enum {
    DC_METHOD_AT,
    DC_OPTIONS_AT,
    DC_STAGES_AT = 4,
    DC_KIND_AT,
    DC_ITEMSIZE_AT,
    DC_SHAPE_AT,
    DC_MAX_VALUES = 16 /* h5py reads no more than this */
};

/* What earlier filters of the dataset have done to a chunk. */
enum { DC_CHECKSUMMED = 1, DC_SHUFFLED = 2, DC_REWRITTEN = 4 };

/* Added to the kind, which is NumPy's letter. */
enum { DC_BIG_ENDIAN = 256 };

/* A buffer from malloc, of which `size` bytes are in use. */
typedef struct {
    unsigned char *data;
    size_t size, capacity;
} dc_chunk;

/* Each returns NULL, or the reason for failing. The last two replace the chunk on success. */
const char *dc_check_filter_options(const unsigned *values, size_t count);
const char *dc_encode_chunk(const unsigned *values, size_t count, dc_chunk *chunk);
const char *dc_decode_chunk(const unsigned *values, size_t count, dc_chunk *chunk);
