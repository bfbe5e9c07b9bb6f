#include "tests/support/check.h"

#include <ftw.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"
#include "core/base/text.h"

void check_fail(const char *text, const char *file, int line)
{
    print_error("%s\n", text);
    _fail(file, line);
    abort();
}

void check_near(double actual, double expected, double tolerance, const char *what,
                const char *file, int line)
{
    char text[512];
    if (fabs(actual - expected) <= tolerance)
        return;
    snprintf(text, sizeof text, "%s is %.9g, not %.9g within %g", what, actual, expected,
             tolerance);
    check_fail(text, file, line);
}

void check_contains(const char *text, const char *part, const char *file, int line)
{
    if (text && strstr(text, part))
        return;
    print_error("'%s' is not in:\n", part);
    check_fail(text ? text : "(null)", file, line);
}

static char directory[] = "/tmp/cacheprint-test-XXXXXX";
static text_list paths;

static int remove_one(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status;
    (void)type;
    (void)walk;
    return remove(path);
}

static void remove_directory(void)
{
    nftw(directory, remove_one, 16, FTW_DEPTH | FTW_PHYS);
    text_list_free(&paths);
}

const char *scratch_path(const char *name)
{
    if (!paths.count) {
        assert_non_null(mkdtemp(directory));
        atexit(remove_directory);
    }
    char *path = mem_printf("%s/%s", directory, name);
    size_t index = text_list_intern(&paths, path);
    free(path);
    return paths.items[index];
}

const char *scratch_file(const char *name, const void *bytes, size_t length)
{
    const char *path = scratch_path(name);
    FILE *file = fopen(path, "wb");
    if (!file || fwrite(bytes, 1, length, file) != length || fclose(file) != 0)
        check_fail(path, __FILE__, __LINE__);
    return path;
}

const char *scratch_text(const char *name, const char *text)
{
    return scratch_file(name, text, strlen(text));
}
