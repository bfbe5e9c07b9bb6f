/* What a query parameter's name suggests. It sets how much evidence is needed, and is never enough
 * by itself. */
#pragma once

typedef enum {
    PARAM_UNKNOWN,
    PARAM_TRACKING,   /* or made to defeat caches */
    PARAM_CREDENTIAL, /* the origin may check it before it answers */
    PARAM_OPTION,     /* it usually selects content, which may have the same size by chance */
    PARAM_IDENTITY,   /* it is never dropped */
} param_role;

param_role param_role_of(const char *name);
