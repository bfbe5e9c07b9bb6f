/* The report as one file: the styles, the scripts and the content, under a policy that lets it load
 * nothing. */
#pragma once

#include <jansson.h>
#include <stdio.h>

/* `content` is the `Report` of types.d.ts. The stream's error flag tells of a failure. */
void page_write_report(const json_t *content, FILE *out);
