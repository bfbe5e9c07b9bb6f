#include "core/model/causes/param_names.h"

#include <stdbool.h>
#include <string.h>
#include <strings.h>

/* With spaces between. One that ends in * is a prefix. */
static const char *const names[] = {
    [PARAM_TRACKING] = "utm_* mtm_* pk_* hsa_* fbclid gclid gclsrc dclid gbraid wbraid gad_source "
                       "msclkid twclid ttclid yclid igshid srsltid mc_cid mc_eid mkt_tok _ga _gl "
                       "_hsenc _hsmi _ cb cachebust* cache_bust* nocache rand rnd random",
    [PARAM_CREDENTIAL] = "sig signature hmac token access_token auth* key api_key apikey policy "
                         "expires key-pair-id x-amz-* x-goog-* hdnts hdnea __token__ md5 sid "
                         "sess* phpsessid jsessionid user* uid",
    [PARAM_OPTION] = "v ver version rev hash page p offset start end range seg* part chunk index n "
                     "x y z lang* locale hl currency country q query s search sort order size "
                     "format fmt quality dpr color colour theme type file name path url",
    [PARAM_IDENTITY] = "id w h width height",
};

param_role param_role_of(const char *name)
{
    for (param_role role = PARAM_TRACKING; role <= PARAM_IDENTITY; role++)
        for (const char *word = names[role]; *word; word += *word == ' ') {
            size_t length = strcspn(word, " *");
            bool is_prefix = word[length] == '*';
            if (strncasecmp(name, word, length) == 0 && (is_prefix || !name[length]))
                return role;
            word += length + is_prefix;
        }
    return PARAM_UNKNOWN;
}
