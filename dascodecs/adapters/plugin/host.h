/* The HDF5 library that called the plugin.
 *
 * The plugin links to none: a process may hold several (h5py and netCDF4 each bring their own,
 * with symbols that are not global), and an identifier means something to only one of them.
 * These declarations hold from HDF5 1.10 on. */
#include <dlfcn.h>
#include <stddef.h>
#include <stdint.h>

typedef int64_t hid_t;

enum { H5T_INTEGER = 0, H5T_FLOAT = 1, H5T_BITFIELD = 4, H5T_COMPOUND = 6, H5T_ENUM = 8 };
enum { H5T_ARRAY = 10, H5T_COMPLEX = 11, H5T_ORDER_BE = 1, H5T_SGN_2 = 1, H5S_MAX_RANK = 32 };
enum { H5Z_FILTER_SHUFFLE = 2, H5Z_FILTER_FLETCHER32 = 3, H5Z_FLAG_REVERSE = 0x100 };

typedef struct {
    int (*H5get_libversion)(unsigned *major, unsigned *minor, unsigned *release);
    int (*H5Pget_chunk)(hid_t list, int room, uint64_t *shape);
    int (*H5Pget_filter2)(hid_t list, unsigned index, unsigned *flags, size_t *count,
                          unsigned *values, size_t name_size, char *name, unsigned *config);
    int (*H5Pmodify_filter)(hid_t list, int id, unsigned flags, size_t count,
                            const unsigned *values);
    int (*H5Tget_class)(hid_t type);
    size_t (*H5Tget_size)(hid_t type);
    int (*H5Tget_order)(hid_t type);
    int (*H5Tget_sign)(hid_t type);
    hid_t (*H5Tget_super)(hid_t type);
    int (*H5Tget_nmembers)(hid_t type);
    hid_t (*H5Tget_member_type)(hid_t type, unsigned index);
    int (*H5Tclose)(hid_t type);
    int (*H5Epush2)(hid_t stack, const char *file, const char *function, unsigned line,
                    hid_t error_class, hid_t major, hid_t minor, const char *format, ...);
    const hid_t *H5E_ERR_CLS_g, *H5E_PLINE_g, *H5E_CANTFILTER_g;
    int (*H5Eis_paused)(hid_t stack, _Bool *paused); /* NULL in older releases */
} Host;

static int load_host(Host *host, void *library)
{
    unsigned major, minor, release;
#define LOAD(name) ((host->name = dlsym(library, #name)) != NULL)
    (void)LOAD(H5Eis_paused);
    return LOAD(H5get_libversion) && LOAD(H5Pget_chunk) && LOAD(H5Pget_filter2) &&
           LOAD(H5Pmodify_filter) && LOAD(H5Tget_class) && LOAD(H5Tget_size) &&
           LOAD(H5Tget_order) && LOAD(H5Tget_sign) && LOAD(H5Tget_super) &&
           LOAD(H5Tget_nmembers) && LOAD(H5Tget_member_type) && LOAD(H5Tclose) &&
           LOAD(H5Epush2) && LOAD(H5E_ERR_CLS_g) && LOAD(H5E_PLINE_g) && LOAD(H5E_CANTFILTER_g) &&
           host->H5get_libversion(&major, &minor, &release) >= 0 && (major > 1 || minor >= 10);
#undef LOAD
}

/* Finds the library that holds the address `caller`. Fails for a program that has HDF5 linked
 * in and does not export it. */
static int find_host(Host *host, void *caller)
{
    Dl_info holder, check;
    if (!dladdr(caller, &holder))
        return 0;
    void *library = dlopen(holder.dli_fname, RTLD_LAZY | RTLD_NOLOAD);
    void *symbol = dlsym(library ? library : RTLD_DEFAULT, "H5Pmodify_filter");
    int found = symbol && dladdr(symbol, &check) && check.dli_fbase == holder.dli_fbase &&
                load_host(host, library ? library : RTLD_DEFAULT);
    if (library)
        dlclose(library);
    return found;
}
